# de Wit et al., Applied Optics 62, 7205 (2023), from the authors' own movies, by both methods:
#
#     snakemake --configfile config/paper.yaml --cores 8
#
# It has been run on simulated stand-ins only, not on the originals: see docs/paper-data.md.
# Each `scale` gives the authors' empirical wavenumber, k = scale * 2 pi * 1.33 / wavelength.

dataverse:
  server: https://dataverse.harvard.edu
  doi: 10.7910/DVN/N7GJYC
  files:
    - data/apaine2.11.image0000.h5
    - data/apaine2.17.image0000.h5
    - data/apaine3.06.image0000.h5
    - data/apaine3.12.image0000.h5
    - data/agoldfain2.08.image0000.h5
    - data/agoldfain2.14.image0000.h5
    - data/apaine3.19.image0000.tif
    - data/apaine3.19.image0001.tif
    - data/apaine3.19.image0002.tif
    - data/apaine3.19.image0003.tif
    - data/apaine3.19.image0004.tif
    - data/apaine3.19.image0005.tif
    - data/apaine3.19.image0006.tif
    - data/apaine3.19.image0007.tif
    - data/apaine3.19.image0008.tif
    - data/apaine3.19.image0009.tif

defaults:
  method: paper
  layout: {transpose: true}  # the authors' rows are the camera's columns
  wavelength_nm: 635
  medium_index: 1.33
  pixel_nm: 73.37
  background: median
  filters: {subtract_px: 6, divide_px: 15}
  misalignment: {theta_deg: 5.6, phi_deg: 52}

datasets:
  # A 120 nm polystyrene sphere on the coverslip, as the focus moves towards it.
  - &sweep
    name: sweep-paper
    analysis: sweep
    movie: data/apaine2.11.image0000.h5
    dark: data/apaine2.17.image0000.h5
    frames: [1600, 1807]
    crop: {rows: [60, 160], columns: [60, 160]}
    scale: 0.92293  # k = 2 pi * 1.5 / (635 * 1.222)
    misalignment: fit
    focus_step_nm: 10
    frame_interval_ms: 10
    exposure_ms: 2
  - {<<: *sweep, name: sweep-refined, method: refined}

  # A 79 nm sphere diffusing in water. The refined method infers the phase.
  - &diffusion
    name: diffusion-paper
    analysis: track
    movie: data/apaine3.06.image0000.h5
    dark: data/apaine3.12.image0000.h5
    frames: [0, 300]
    scale: 0.85925  # k = 2 pi * 1.33 * 1.05 / (635 * 1.222)
    priors: {phase_rad: -0.95}
    frame_interval_ms: 3
    exposure_ms: 2
  - {<<: *diffusion, name: diffusion-refined, method: refined, priors: {}}

  # Two lambda phages that eject their DNA. The refined method fits z, which the authors fix.
  - &phage1
    name: phage1-paper
    analysis: ejection
    movie: data/agoldfain2.08.image0000.h5
    frames: [0, 250]
    background: {frames: [900, 1000]}
    crop: {rows: [252, 269], columns: [348, 365]}
    scale: 0.80559  # k = 2 pi * 1.5 / (405 * 1.40)
    priors: {z_nm: 130}
    wavelength_nm: 405
    pixel_nm: 73.19
    filters: {subtract_px: 1.5}
    beam: uniform
    side: below
    frame_interval_ms: 10
    exposure_ms: 9
  - {<<: *phage1, name: phage1-refined, method: refined, priors: {}}

  - &phage2
    <<: *phage1
    name: phage2-paper
    movie: data/agoldfain2.14.image0000.h5
    frames: [4000, 5000]
    background: {frames: [4900, 5000]}
    crop: {rows: [73, 90], columns: [350, 367]}
    scale: 0.90226  # 1.12 times the first phage's
    priors: {z_nm: 70}
  - {<<: *phage2, name: phage2-refined, method: refined, priors: {}}

  # A stuck sphere at ten voltages, from 0.03 V to 33.59 V, of a stage that moves 20 µm per 75 V.
  - &pixel
    name: pixel-paper
    analysis: pixel
    movie: data/apaine3.19.image000?.tif
    frames: [0, 10]
    stage_nm: [8, 1000, 1994.7, 2986.7, 3981.3, 4978.7, 5973.3, 6968, 7960, 8957.3]
    layout: {transpose: false}
    misalignment: fit
  - {<<: *pixel, name: pixel-refined, method: refined}

published:
  - {datasets: &sweeps [sweep-paper, sweep-refined], quantity: theta_deg, value: 5.6, note: Section 2C.}
  - {datasets: *sweeps, quantity: phi_deg, value: 52, note: Section 2C.}
  - {datasets: *sweeps, quantity: amplitude, value: 0.303, sd: 0.004, note: "Section 4A: one frame; ours is the sweep's."}
  - {datasets: *sweeps, quantity: precision_x_nm, value: 10, note: "Section 4A: an upper limit."}
  - {datasets: *sweeps, quantity: precision_z_nm, value: 10, note: "Section 4A: an upper limit."}
  - {datasets: *sweeps, quantity: z_slope, value: 1, note: "Section 4B: implied; z follows the stage to 2 %."}
  - {datasets: *sweeps, quantity: range_z_absolute_nm, value: 40, note: "Section 4B: over 1,800 nm; ours is over all frames."}
  - {datasets: &tracks [diffusion-paper, diffusion-refined], quantity: d_xy_um2_s, value: 5.6, sd: 0.3, note: "Section 5A: motion blur ignored."}
  - {datasets: *tracks, quantity: d_z_um2_s, value: 4.8, sd: 0.4, note: "Section 5A: motion blur ignored."}
  - {datasets: *tracks, quantity: diameter_nm, value: 78, sd: 5, note: "Section 5A. The maker gives 79 ± 14. Ours is for water at 20 °C."}
  - {datasets: *tracks, quantity: precision_x_nm, value: 6, note: Section 5A.}
  - {datasets: *tracks, quantity: precision_z_nm, value: 6, note: Section 5A.}
  - &duration {datasets: &phages1 [phage1-paper, phage1-refined], quantity: duration_s, value: 5, note: "Section 5B: approximate, phage unnamed; ours is 10 % to 90 %."}
  - &gain {datasets: *phages1, quantity: gain_over_central_spot, value: 1.5, note: "Section 5B: approximate, phage unnamed."}
  - {<<: *duration, datasets: &phages2 [phage2-paper, phage2-refined]}
  - {<<: *gain, datasets: *phages2}
  - {datasets: [pixel-paper, pixel-refined], quantity: pixel_nm, value: 73, note: Appendix.}
