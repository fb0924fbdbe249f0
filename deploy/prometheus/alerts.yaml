# Every replica reports the figures of the whole queue, so these take their maximum.
groups:
  - name: beamwright
    rules:
      - alert: BeamwrightReplicaDown
        expr: up{job="beamwright"} == 0 or absent(up{job="beamwright"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A replica does not answer.

      - alert: BeamwrightDatabaseDown
        expr: beamwright_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A replica cannot read the database. Jobs wait, and unary calls still work.

      - alert: BeamwrightDatabaseFaults
        expr: sum(rate(beamwright_database_faults_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Transactions keep failing. Is the disk full or read-only?

      - alert: BeamwrightNoWorkers
        expr: max(beamwright_workers) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker is alive, so no job runs.

      - alert: BeamwrightQueueIsSlow
        expr: max(beamwright_queue_age_seconds) > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Jobs wait more than five minutes. Add workers.

      - alert: BeamwrightWorkersKeepLeaving
        expr: sum(increase(beamwright_takeovers_total[30m])) > 10
        labels: {severity: warning}
        annotations:
          summary: Jobs keep changing workers. Are the workers out of memory?

      - alert: BeamwrightJobsFail
        expr: sum(increase(beamwright_jobs_finished_total{state="failed"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A job has failed. Its error says why.

      - alert: BeamwrightCallsFail
        expr: >-
          sum(rate(beamwright_rpcs_total{code=~"INTERNAL|UNAVAILABLE|RESOURCE_EXHAUSTED"}[5m]))
          / sum(rate(beamwright_rpcs_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More than 5 % of calls fail through no fault of their own.

      - alert: BeamwrightTargetOutOfSpec
        expr: beamwright_target_margin_db < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} broke its mask when it was last measured."
