package rowfit

import (
	"bytes"
	"crypto/sha256"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/search/slicing"
)

// ReportPrefix begins every report. Its format's version, a newline, the report as a gob and the SHA-256 of all that follow.
const ReportPrefix = "pgrepro fit "

const reportFormat = 1

var errDamaged = errors.New("it is damaged or cut short")

// Report is what one slice tells other processes. The first slice's has all that the later ones need.
type Report struct {
	// Fingerprint identifies the captures and options, and Values the columns' values, which also depend on the server.
	Fingerprint string
	Values      uint64
	// Slice counts from 0.
	Slice, Slices int64
	Counts        []count
	// Codes holds each dimension of the tables that later slices can reach.
	Codes []table.Codes
}

// Write writes the report as ReadReport takes it.
func (r *Report) Write(out io.Writer) error {
	checksum := sha256.New()
	summed := io.MultiWriter(out, checksum)
	if _, err := fmt.Fprintf(summed, "%s%d\n", ReportPrefix, reportFormat); err != nil {
		return err
	}
	if err := gob.NewEncoder(summed).Encode(r); err != nil {
		return err
	}
	_, err := out.Write(checksum.Sum(nil))
	return err
}

// ReadReport checks and decodes a report of the fit with that fingerprint.
func ReadReport(data []byte, fingerprint string) (*Report, error) {
	var format int
	head, body, _ := bytes.Cut(data, []byte("\n"))
	if _, err := fmt.Sscanf(string(head[:min(len(head), 64)]), ReportPrefix+"%d", &format); err != nil {
		return nil, errors.New("it is not a fit that pgrepro synth wrote")
	}
	if format > reportFormat {
		return nil, fmt.Errorf("it has format %d, and this pgrepro reads format %d: use a newer one", format, reportFormat)
	}
	end, r := len(data)-sha256.Size, new(Report)
	if len(body) < sha256.Size || sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]) || gob.NewDecoder(bytes.NewReader(body)).Decode(r) != nil {
		return nil, errDamaged
	}
	if r.Fingerprint != fingerprint {
		return nil, errors.New("it is of other captures, or from another version, seed, solver or slice size")
	}
	if r.Slice < 0 || r.Slice >= r.Slices || r.Slices > slicing.MaxSlices || slices.ContainsFunc(r.Counts, func(c count) bool {
		return math.IsNaN(c.Added) || math.IsInf(c.Added, 0) || c.Obstacle < 0 || c.Obstacle > len(r.Counts)
	}) {
		return nil, errDamaged
	}
	return r, nil
}
