# What each analysis has written in a release. Add to it, but never take a name out.
static:
  columns: [particle, frame, time_s, status, x_nm, x_nm_sd, y_nm, y_nm_sd, z_nm, z_nm_sd, phase_rad,
    phase_rad_sd, amplitude, amplitude_sd, theta_deg, theta_deg_sd, phi_deg, phi_deg_sd, noise, noise_sd,
    height_nm, sampler, ess, pareto_k, r_hat, divergences, snr, misfit, x_nm_bound, y_nm_bound, z_nm_bound,
    amplitude_bound, crop_top, crop_bottom, crop_left, crop_right]
  quantities: [x_nm, y_nm, z_nm, phase_rad, amplitude, scatter_x_nm, scatter_y_nm, scatter_z_nm, scatter_amplitude,
    frames_ok, theta_deg, phi_deg, scale, noise, precision_x_nm, bound_x_nm, precision_y_nm, bound_y_nm,
    precision_z_nm, bound_z_nm, precision_amplitude, bound_amplitude, uncalibrated_polarisability_nm3,
    uncalibrated_diameter_nm, particle_index]
  variables: [/examples/raw, /examples/contrast, /examples/fit, /examples/beam, /mean_image/contrast,
    /mean_image/fit, /summary/x_nm, /summary/y_nm, /summary/z_nm, /summary/phase_rad, /summary/amplitude,
    /summary/theta_deg, /summary/phi_deg, /summary/scale, /summary/noise, /summary/uncalibrated_polarisability_nm3,
    /summary/uncalibrated_diameter_nm, /posterior/x_nm, /posterior/y_nm, /posterior/z_nm, /posterior/phase_rad,
    /posterior/amplitude, /posterior/theta_deg, /posterior/phi_deg, /posterior/noise, /posterior/scale,
    /posterior/uncalibrated_polarisability_nm3, /posterior/uncalibrated_diameter_nm]
sweep:
  columns: [particle, frame, time_s, status, x_nm, x_nm_sd, y_nm, y_nm_sd, z_nm, z_nm_sd, phase_rad,
    phase_rad_sd, amplitude, amplitude_sd, theta_deg, theta_deg_sd, phi_deg, phi_deg_sd, noise, noise_sd,
    travel_nm, z_absolute_nm, height_nm, sampler, ess, pareto_k, r_hat, divergences, snr, misfit,
    x_nm_bound, y_nm_bound, z_nm_bound, amplitude_bound, crop_top, crop_bottom, crop_left, crop_right]
  quantities: [z_slope, z_absolute_nm, x_nm, y_nm, amplitude, scatter_x_nm, scatter_y_nm, scatter_z_nm,
    scatter_amplitude, frames_ok, theta_deg, phi_deg, scale, noise, precision_x_nm, bound_x_nm, precision_y_nm,
    bound_y_nm, precision_z_nm, bound_z_nm, precision_amplitude, bound_amplitude, uncalibrated_polarisability_nm3,
    uncalibrated_diameter_nm, particle_index]
  variables: [/examples/raw, /examples/contrast, /examples/fit, /examples/beam, /sections/contrast,
    /sections/fit, /summary/z_slope, /summary/z_absolute_nm, /summary/x_nm, /summary/y_nm, /summary/amplitude,
    /summary/theta_deg, /summary/phi_deg, /summary/scale, /summary/noise, /summary/uncalibrated_polarisability_nm3,
    /summary/uncalibrated_diameter_nm, /posterior/x_nm, /posterior/y_nm, /posterior/z_nm, /posterior/phase_rad,
    /posterior/amplitude, /posterior/theta_deg, /posterior/phi_deg, /posterior/noise, /posterior/z_slope,
    /posterior/z_absolute_nm, /posterior/scale, /posterior/uncalibrated_polarisability_nm3, /posterior/uncalibrated_diameter_nm]
track:
  columns: [particle, frame, time_s, status, x_nm, x_nm_sd, y_nm, y_nm_sd, z_nm, z_nm_sd, phase_rad,
    phase_rad_sd, amplitude, amplitude_sd, theta_deg, theta_deg_sd, phi_deg, phi_deg_sd, noise, noise_sd,
    fringe_probability, x_path_nm, x_path_nm_sd, y_path_nm, y_path_nm_sd, z_path_nm, z_path_nm_sd,
    height_nm, x, y, z, sampler, ess, pareto_k, r_hat, divergences, snr, misfit, x_nm_bound, y_nm_bound,
    z_nm_bound, amplitude_bound, crop_top, crop_bottom, crop_left, crop_right]
  quantities: [d_xy_um2_s, d_z_um2_s, diameter_nm, amplitude, phase_rad, blur_fade, brownian_p, frames_ok,
    theta_deg, phi_deg, scale, noise, precision_x_nm, bound_x_nm, precision_y_nm, bound_y_nm, precision_z_nm,
    bound_z_nm, precision_amplitude, bound_amplitude, uncalibrated_polarisability_nm3, uncalibrated_diameter_nm,
    particle_index]
  variables: [/examples/raw, /examples/contrast, /examples/fit, /examples/beam, /curves_0/x_paths_nm,
    /curves_0/y_paths_nm, /curves_0/z_paths_nm, /curves_0/msd_um2, /curves_0/msd_fit_um2, /summary/d_xy_um2_s,
    /summary/d_z_um2_s, /summary/diameter_nm, /summary/amplitude, /summary/phase_rad, /summary/theta_deg,
    /summary/phi_deg, /summary/scale, /summary/noise, /summary/uncalibrated_polarisability_nm3, /summary/uncalibrated_diameter_nm,
    /posterior/x_nm, /posterior/y_nm, /posterior/z_nm, /posterior/phase_rad, /posterior/amplitude,
    /posterior/theta_deg, /posterior/phi_deg, /posterior/noise, /posterior/d_xy_um2_s, /posterior/d_z_um2_s,
    /posterior/diameter_nm, /posterior/scale, /posterior/uncalibrated_polarisability_nm3, /posterior/uncalibrated_diameter_nm]
ejection:
  columns: [particle, frame, time_s, status, x_nm, x_nm_sd, y_nm, y_nm_sd, z_nm, z_nm_sd, phase_rad,
    phase_rad_sd, amplitude, amplitude_sd, theta_deg, theta_deg_sd, phi_deg, phi_deg_sd, noise, noise_sd,
    dna_fraction, dna_fraction_sd, height_nm, sampler, ess, pareto_k, r_hat, divergences, snr, misfit,
    x_nm_bound, y_nm_bound, z_nm_bound, amplitude_bound, crop_top, crop_bottom, crop_left, crop_right]
  quantities: [event_detected, half_time_s, duration_s, amplitude_full, amplitude_empty, gain_over_central_spot,
    x_nm, y_nm, z_nm, frames_ok, theta_deg, phi_deg, scale, noise, precision_x_nm, bound_x_nm, precision_y_nm,
    bound_y_nm, precision_z_nm, bound_z_nm, precision_amplitude, bound_amplitude]
  variables: [/examples/raw, /examples/contrast, /examples/fit, /examples/beam, /mean_image/contrast,
    /mean_image/fit, /curves_0/amplitude_fit, /curves_0/dna_fraction_fit, /curves_0/central_spot_amplitude,
    /summary/half_time_s, /summary/duration_s, /summary/amplitude_full, /summary/amplitude_empty,
    /summary/x_nm, /summary/y_nm, /summary/z_nm, /summary/theta_deg, /summary/phi_deg, /summary/scale,
    /summary/noise, /posterior/x_nm, /posterior/y_nm, /posterior/z_nm, /posterior/phase_rad, /posterior/amplitude,
    /posterior/theta_deg, /posterior/phi_deg, /posterior/noise, /posterior/half_time_s, /posterior/duration_s,
    /posterior/amplitude_full, /posterior/amplitude_empty, /posterior/scale]
pixel:
  columns: [particle, frame, time_s, status, x_nm, x_nm_sd, y_nm, y_nm_sd, z_nm, z_nm_sd, phase_rad,
    phase_rad_sd, amplitude, amplitude_sd, theta_deg, theta_deg_sd, phi_deg, phi_deg_sd, noise, noise_sd,
    stage_nm, shift_px, shift_px_sd, height_nm, sampler, ess, pareto_k, r_hat, divergences, snr, misfit,
    x_nm_bound, y_nm_bound, z_nm_bound, amplitude_bound, crop_top, crop_bottom, crop_left, crop_right]
  quantities: [pixel_nm, frames_ok, theta_deg, phi_deg, scale, noise, precision_x_nm, bound_x_nm,
    precision_y_nm, bound_y_nm, precision_z_nm, bound_z_nm, precision_amplitude, bound_amplitude]
  variables: [/examples/raw, /examples/contrast, /examples/fit, /examples/beam, /summary/pixel_nm,
    /summary/theta_deg, /summary/phi_deg, /summary/scale, /summary/noise, /posterior/x_nm, /posterior/y_nm,
    /posterior/z_nm, /posterior/phase_rad, /posterior/amplitude, /posterior/theta_deg, /posterior/phi_deg,
    /posterior/noise, /posterior/pixel_nm, /posterior/scale]
