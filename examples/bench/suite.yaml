# Run by `beamwright regress`. Paths count from this file.
tolerance_db: 0.1
cases:
  - {name: ideal, spec: steered.yaml, design: steered.csv, target: sim}
  - {name: coupled, spec: steered.yaml, design: steered.csv, target: nec}
  - name: with errors
    spec: steered.yaml
    design: steered.csv
    target: sim
    impairments: {seed: 1, gain_error_db: 0.2, phase_error_deg: 2}
    tolerance_db: 0.01
