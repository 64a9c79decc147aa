# Alert rules for Prometheus. Name this file under rule_files, and scrape the service as the job "cognss".
# docs/operating.md gives the remedy for each kind of trouble.
groups:
  - name: cognss
    rules:
      - alert: CognssDown
        expr: up{job="cognss"} == 0 or absent(up{job="cognss"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The cognss service does not answer.
          description: Check that it runs, and the address and token of the scrape job.

      # A spare process always stands by, so only a site that no process serves is an alarm.
      - alert: CognssSiteInTrouble
        expr: cognss_trouble{kind!="standby"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The site {{ $labels.site }} has a lasting trouble: {{ $labels.kind }}."
          description: /healthz, the live page and the log give the cause and its remedy.

      - alert: CognssNobodyServesSite
        expr: min by (site) (cognss_trouble{kind="standby"}) == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Every process that is watched stands by for the site {{ $labels.site }}."
          description: Find the process that serves it in the site's status topic, and stop it or scrape it too.

      - alert: CognssBaseSilent
        expr: cognss_base_age_seconds > 120 or cognss_base_age_seconds != cognss_base_age_seconds
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The base of {{ $labels.site }} sends nothing."
          description: Check its power and its link. Drop this rule for a base that is switched off at night.

      - alert: CognssUsersUnserved
        expr: cognss_unserved_users > 0 and on (instance, site) cognss_site_healthy == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} users of {{ $labels.site }} send data and get no differential position."
          description: The live page lists them first, each with its reason.

      # In the mode dgnss there are neither float nor fixed records, and so no alert.
      - alert: CognssFewFixes
        expr: >-
          sum by (site) (rate(cognss_solutions_total{status="fixed"}[15m]))
          / sum by (site) (rate(cognss_solutions_total{status=~"fixed|float"}[15m])) < 0.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Under half of the RTK positions of {{ $labels.site }} are fixed."
          description: Check the base's view of the sky and its distance from the users.

      - alert: CognssSlow
        expr: histogram_quantile(0.99, sum by (site, le) (rate(cognss_latency_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One record in a hundred of {{ $labels.site }} takes over a second."
          description: Lower --deadline, or give the site a core of its own.

      # A kind appears when it first occurs, and increase() does not see that first step.
      - alert: CognssNeedsAttention
        expr: >-
          (
            increase(cognss_notices_total[15m]) > 0
            or (cognss_notices_total > 0 unless cognss_notices_total offset 15m)
          )
          and on (instance, site, kind) cognss_notices_total{kind=~"epochs of a second receiver under one name|reloads refused|changed settings that need a restart|state files set aside|states not saved|recordings not compressed or deleted|restarts of the site on the cluster|estimator failures|decoder failures|.* records lost|recorded bytes lost"}
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.kind }} at {{ or $labels.site \"the service\" }}."
          description: The log has a warning with the remedy.
