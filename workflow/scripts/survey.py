from iscat_bayes.core.settings import Settings
from iscat_bayes.correction.frames import Frames
from iscat_bayes.following.plan import plan_at_once
from iscat_bayes.following.survey import survey
from iscat_bayes.runtime.jobs import dataset_of, job
from iscat_bayes.runtime.step_files import load_step, save_step

with job(snakemake):
    settings = Settings(*dataset_of(snakemake))
    frames = Frames(settings.open_movie(), load_step(snakemake.input.correction))
    surveyed = survey(settings, frames)
    plan = plan_at_once(surveyed, frames.movie) if snakemake.params.links else None
    save_step({"survey": surveyed, "plan": plan}, snakemake.output[0])
