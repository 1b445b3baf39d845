#!/bin/sh
# Make the files for mutual TLS in a new folder: ca.crt, tls.crt and tls.key.
#
# Dask admits any certificate that the authority has signed, and checks no host name. So each
# cluster gets an authority of its own, whose key is deleted once it has signed one certificate.
set -eu

if [ $# -ne 1 ] || [ "${1#-}" != "$1" ]; then
    echo "usage: $0 NEW_FOLDER" >&2
    exit 2
fi
if [ -e "$1" ]; then
    echo "error: the folder exists. Name a new one, so that no key in use is lost." >&2
    exit 2
fi

days=365
umask 077
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cat >"$work/openssl.cnf" <<END
[req]
distinguished_name = name
[name]
[ca]
basicConstraints = critical, CA:TRUE, pathlen:0
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[tls]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
authorityKeyIdentifier = keyid
END

(
    cd "$work"
    openssl ecparam -name prime256v1 -genkey -noout -out ca.key
    openssl ecparam -name prime256v1 -genkey -noout -out tls.key
    openssl req -config openssl.cnf -new -x509 -sha256 -days "$days" -extensions ca \
        -subj "/CN=dkdpp authority" -key ca.key -out ca.crt
    openssl req -config openssl.cnf -new -subj /CN=dkdpp -key tls.key -out tls.csr
    openssl x509 -req -sha256 -days "$days" -extfile openssl.cnf -extensions tls \
        -CA ca.crt -CAkey ca.key -set_serial 1 -in tls.csr -out tls.crt
)

mkdir -p "$1"
mv "$work/ca.crt" "$work/tls.crt" "$work/tls.key" "$1"
echo "Wrote ca.crt, tls.crt and tls.key, valid for $days days." >&2
