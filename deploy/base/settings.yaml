# Dask's configuration in every pod.
apiVersion: v1
kind: ConfigMap
metadata:
  name: dkdpp-dask
data:
  # Whoever can talk to Dask can run code, so both ends of each connection show a certificate.
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /etc/tls/ca.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /etc/tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /etc/tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /etc/tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /etc/tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /etc/tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /etc/tls/tls.key
  # The HTTP ports ask for no certificate, so they serve the probes and nothing else.
  DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: '["distributed.http.health"]'
  DASK_DISTRIBUTED__WORKER__HTTP__ROUTES: '["distributed.http.health"]'
  DASK_TEMPORARY_DIRECTORY: /tmp
