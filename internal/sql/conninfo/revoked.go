package conninfo

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// revocations are the lists that sslcrl and sslcrldir name.
type revocations []*x509.RevocationList

// readRevoked passes over a missing file, as libpq does.
func readRevoked(file, folder string) (lists revocations, err error) {
	var paths []string
	if folder != "" {
		paths, _ = filepath.Glob(filepath.Join(folder, "*.r[0-9]")) // a bad pattern matches nothing
	}
	for _, path := range append(paths, file) {
		text, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
			list, err := x509.ParseRevocationList(block.Bytes)
			if err != nil {
				return nil, fmt.Errorf("the revocation list %s: %w", path, err)
			}
			lists = append(lists, list)
		}
	}
	return lists, nil
}

func (r revocations) check(state tls.ConnectionState) error {
	for _, certificate := range state.PeerCertificates {
		for _, list := range r {
			for _, entry := range list.RevokedCertificateEntries {
				if bytes.Equal(list.RawIssuer, certificate.RawIssuer) && entry.SerialNumber.Cmp(certificate.SerialNumber) == 0 {
					return fmt.Errorf("the certificate of %s is revoked", certificate.Subject)
				}
			}
		}
	}
	return nil
}
