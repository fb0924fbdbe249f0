# For `promtool test rules`. Each alert is quiet at first, and fires once its fault has lasted.
rule_files: [../../deploy/prometheus/alerts.yaml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="beamwright", instance="a"}', values: 1x19 0x20}
    promql_expr_test:
      - expr: &ReplicaDown count(ALERTS{alertname="BeamwrightReplicaDown", alertstate="firing"})
        eval_time: 21m
      - {expr: *ReplicaDown, eval_time: 23m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_database_up', values: 1x19 0x20}
    promql_expr_test:
      - expr: &DatabaseDown count(ALERTS{alertname="BeamwrightDatabaseDown", alertstate="firing"})
        eval_time: 20m
      - {expr: *DatabaseDown, eval_time: 22m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_database_faults_total', values: 0x5 50x14 60+10x20}
    promql_expr_test:
      - expr: &DatabaseFaults count(ALERTS{alertname="BeamwrightDatabaseFaults", alertstate="firing"})
        eval_time: 19m
      - {expr: *DatabaseFaults, eval_time: 28m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_workers{instance="a"}', values: 2x19 0x20}
      - {series: 'beamwright_workers{instance="b"}', values: 0x40}
    promql_expr_test:
      - expr: &NoWorkers count(ALERTS{alertname="BeamwrightNoWorkers", alertstate="firing"})
        eval_time: 19m
      - {expr: *NoWorkers, eval_time: 22m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_queue_age_seconds', values: 200x19 400x20}
    promql_expr_test:
      - expr: &QueueIsSlow count(ALERTS{alertname="BeamwrightQueueIsSlow", alertstate="firing"})
        eval_time: 24m
      - {expr: *QueueIsSlow, eval_time: 26m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_takeovers_total', values: 0x5 4x14 5+1x20}
    promql_expr_test:
      - expr: &WorkersKeepLeaving count(ALERTS{alertname="BeamwrightWorkersKeepLeaving", alertstate="firing"})
        eval_time: 20m
      - {expr: *WorkersKeepLeaving, eval_time: 30m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_jobs_finished_total{state="failed"}', values: 0x19 1x20}
      - {series: 'beamwright_jobs_finished_total{state="succeeded"}', values: 0+5x40}
    promql_expr_test:
      - expr: &JobsFail count(ALERTS{alertname="BeamwrightJobsFail", alertstate="firing"})
        eval_time: 19m
      - {expr: *JobsFail, eval_time: 21m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_rpcs_total{code="OK"}', values: 0+100x40}
      - {series: 'beamwright_rpcs_total{code="INVALID_ARGUMENT"}', values: 0+100x40}
      - {series: 'beamwright_rpcs_total{code="INTERNAL"}', values: 0x19 0+50x20}
    promql_expr_test:
      - expr: &CallsFail count(ALERTS{alertname="BeamwrightCallsFail", alertstate="firing"})
        eval_time: 19m
      - {expr: *CallsFail, eval_time: 30m, exp_samples: [{labels: '{}', value: 1}]}

  - interval: 1m
    input_series:
      - {series: 'beamwright_target_margin_db{target="panel"}', values: 1 -1x5 1x13 -2x20}
    promql_expr_test:
      - expr: &TargetOutOfSpec count(ALERTS{alertname="BeamwrightTargetOutOfSpec", alertstate="firing"})
        eval_time: 30m
      - {expr: *TargetOutOfSpec, eval_time: 38m, exp_samples: [{labels: '{}', value: 1}]}
