from scenes import OPTICS, contrast

import iscat_bayes


def test_limits_beyond_the_priors_reach_fail_the_frame_and_not_the_job():
    frame = contrast((32, 36), noise=0.015, x_nm=1300, y_nm=1100)
    priors = {"x_nm": {"mean": 0, "sd": 100, "lower": 1200, "upper": 1400}}
    row = iscat_bayes.fit_frame(frame, sampler="smc", priors=priors, **OPTICS).frames.iloc[0]
    assert row.status != "ok" and row.sampler == "smc"
