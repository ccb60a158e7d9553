package store

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// pack encodes a record as gzipped JSON, whose checksum reveals damage.
func pack(record any) ([]byte, error) {
	var blob bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&blob, gzip.BestSpeed) // the level is valid
	err := errors.Join(json.NewEncoder(zipper).Encode(record), zipper.Close())
	return blob.Bytes(), err
}

func unpack(blob []byte, record any) error {
	unzipper, err := gzip.NewReader(bytes.NewReader(blob))
	if err != nil {
		return err
	}
	text, err := io.ReadAll(unzipper)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, record)
}

// snapshotID is the same for snapshots that differ only in what moves with every write.
func snapshotID(snapshot *catalog.Snapshot) (string, error) {
	steady := *snapshot
	steady.TakenAt, steady.Tables = time.Time{}, nil
	for _, table := range snapshot.Tables {
		steady.Tables = append(steady.Tables, steadyPart(table))
	}
	hash := sha256.New()
	if err := json.NewEncoder(hash).Encode(steady); err != nil {
		return "", fmt.Errorf("storing the catalog snapshot: %w", err)
	}
	return hex.EncodeToString(hash.Sum(nil)[:16]), nil
}

func steadyPart(table *catalog.Table) *catalog.Table {
	steady := *table
	steady.LiveRows, steady.DeadRows, steady.TakenAt = 0, 0, time.Time{}
	return &steady
}
