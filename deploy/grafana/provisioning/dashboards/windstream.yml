apiVersion: 1
providers:
  - name: windstream
    type: file
    options:
      path: /etc/grafana/dashboards
