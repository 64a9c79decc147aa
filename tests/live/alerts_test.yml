# For `promtool test rules`. Each site here is named after what is wrong with it.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="cognss", instance="one"}', values: 1x40 }
      - { series: 'up{job="cognss", instance="two"}', values: 1x20 0x20 }
      - { series: 'cognss_trouble{instance="one", site="good", kind="base"}', values: 0x10 1 0x29 }
      - { series: 'cognss_trouble{instance="one", site="good", kind="standby"}', values: 0x40 }
      - { series: 'cognss_trouble{instance="two", site="good", kind="standby"}', values: 1x40 }
      - { series: 'cognss_trouble{instance="one", site="blind", kind="ephemerides"}', values: 0x10 1x30 }
      - { series: 'cognss_trouble{instance="one", site="taken", kind="standby"}', values: 1x40 }
      - { series: 'cognss_site_healthy{instance="one", site="shed"}', values: 1x40 }
      - { series: 'cognss_unserved_users{instance="one", site="shed"}', values: 2x40 }
      - { series: 'cognss_site_healthy{instance="one", site="blind"}', values: 0x40 }
      - { series: 'cognss_unserved_users{instance="one", site="blind"}', values: 9x40 }
      - { series: 'cognss_base_age_seconds{site="good"}', values: 1x40 }
      - { series: 'cognss_base_age_seconds{site="quiet"}', values: 0+60x40 }
      - series: 'cognss_base_age_seconds{site="baseless"}'
        values: _x29 NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN
      - { series: 'cognss_solutions_total{site="good", status="fixed"}', values: 0+50x40 }
      - { series: 'cognss_solutions_total{site="good", status="float"}', values: 0+10x40 }
      - { series: 'cognss_solutions_total{site="code", status="fixed"}', values: 0x40 }
      - { series: 'cognss_solutions_total{site="code", status="dgnss"}', values: 0+60x40 }
      - { series: 'cognss_solutions_total{site="far", status="fixed"}', values: 0+10x40 }
      - { series: 'cognss_solutions_total{site="far", status="float"}', values: 0+50x40 }
      - { series: 'cognss_latency_seconds_bucket{site="good", le="1.0"}', values: 0+60x40 }
      - { series: 'cognss_latency_seconds_bucket{site="good", le="+Inf"}', values: 0+60x40 }
      - { series: 'cognss_latency_seconds_bucket{site="slow", le="1.0"}', values: 0+50x40 }
      - { series: 'cognss_latency_seconds_bucket{site="slow", le="2.0"}', values: 0+60x40 }
      - { series: 'cognss_latency_seconds_bucket{site="slow", le="+Inf"}', values: 0+60x40 }
      - { series: 'cognss_notices_total{site="good", kind="late epochs"}', values: 0+5x40 }
      - { series: 'cognss_notices_total{site="good", kind="reloads refused"}', values: 1x40 }
      - { series: 'cognss_notices_total{site="twins", kind="epochs of a second receiver under one name"}', values: 0+9x40 }
      - { series: 'cognss_notices_total{site="reborn", kind="state files set aside"}', values: _x35 1x5 }
    promql_expr_test:
      - expr: sum by (alertname, site) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="CognssDown"}', value: 1 }
          - { labels: '{alertname="CognssSiteInTrouble", site="blind"}', value: 1 }
          - { labels: '{alertname="CognssNobodyServesSite", site="taken"}', value: 1 }
          - { labels: '{alertname="CognssBaseSilent", site="quiet"}', value: 1 }
          - { labels: '{alertname="CognssBaseSilent", site="baseless"}', value: 1 }
          - { labels: '{alertname="CognssUsersUnserved", site="shed"}', value: 1 }
          - { labels: '{alertname="CognssFewFixes", site="far"}', value: 1 }
          - { labels: '{alertname="CognssSlow", site="slow"}', value: 1 }
          - { labels: '{alertname="CognssNeedsAttention", site="twins"}', value: 1 }
          - { labels: '{alertname="CognssNeedsAttention", site="reborn"}', value: 1 }
      - expr: ALERTS{alertstate="firing", site="good", alertname="CognssSiteInTrouble"}
        eval_time: 12m
        exp_samples: []
