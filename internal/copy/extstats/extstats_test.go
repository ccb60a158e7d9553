package extstats

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestAgainstTheServersBlobs(t *testing.T) {
	url := pgtest.Database(t)
	const columns = "n int2, word text, id uuid, price numeric"
	pgtest.Exec(t, url, `
		CREATE TABLE narrow (`+columns+`);
		CREATE TABLE wide (spare int, `+columns+`);
		INSERT INTO narrow SELECT i % 3, nullif(repeat('ab', i % 3), ''), md5((i % 2)::text)::uuid, i % 2 * 1.5
		FROM generate_series(1, 600) i;
		INSERT INTO wide SELECT 0, * FROM narrow;
		CREATE STATISTICS narrow ON n, word, id, price FROM narrow;
		CREATE STATISTICS wide ON n, word, id, price FROM wide;
		ANALYZE narrow, wide`)
	conn := pgtest.Connect(t, url)
	read := func(name string) (distinct, dependencies, common []byte) {
		err := conn.QueryRow(t.Context(), `SELECT stxdndistinct::bytea, stxddependencies::bytea, stxdmcv::bytea
			FROM pg_statistic_ext_data JOIN pg_statistic_ext s ON s.oid = stxoid WHERE stxname = $1`, name).
			Scan(&distinct, &dependencies, &common)
		if err != nil {
			t.Fatal(err)
		}
		return distinct, dependencies, common
	}
	distinct, dependencies, common := read("wide")
	wantDistinct, wantDependencies, _ := read("narrow")

	numbers := map[int16]int16{2: 1, 3: 2, 4: 3, 5: 4}
	if got, err := RenumberDistinct(distinct, numbers); err != nil || !bytes.Equal(got, wantDistinct) {
		t.Errorf("ndistinct: got %x, %v; want %x", got, err, wantDistinct)
	}
	if got, err := RenumberDependencies(dependencies, numbers); err != nil || !bytes.Equal(got, wantDependencies) {
		t.Errorf("dependencies: got %x, %v; want %x", got, err, wantDependencies)
	}
	if _, err := RenumberDistinct(distinct, map[int16]int16{2: 1}); err == nil {
		t.Error("a missing column is accepted")
	}

	list, err := DecodeCommonValues(common)
	if err != nil {
		t.Fatal(err)
	}
	if words := list.Dimensions[1].Values; len(list.Items) != 6 ||
		!slices.EqualFunc(words, [][]byte{[]byte("ab"), []byte("abab")}, bytes.Equal) {
		t.Errorf("got %d items and the words %q", len(list.Items), words)
	}
	if got := list.Encode(); !bytes.Equal(got, common) {
		t.Errorf("mcv: got %x, want %x", got, common)
	}
	for length := range common {
		if _, err := DecodeCommonValues(common[:length]); err == nil {
			t.Errorf("a blob cut to %d bytes is accepted", length)
		}
	}
}

func FuzzBlobs(f *testing.F) {
	f.Add((&CommonValues{
		Dimensions: []Dimension{{Type: 25, Length: -1, Values: [][]byte{[]byte("a")}}, {Type: 21, Length: 2, ByValue: true}},
		Items:      []Item{{Values: []int{0, -1}, Frequency: 1}},
	}).Encode())
	f.Add(append(appendUint32s(nil, distinctMagic, 1, 1, 0, 0, 2), 1, 0, 2, 0))
	f.Fuzz(func(t *testing.T, blob []byte) {
		if same, err := RenumberDistinct(blob, map[int16]int16{1: 1, 2: 2}); err == nil && !bytes.Equal(same, blob) {
			t.Errorf("renumbering to the same numbers gives %x", same)
		}
		if list, err := DecodeCommonValues(blob); err == nil {
			if _, err := DecodeCommonValues(list.Encode()); err != nil {
				t.Errorf("what was written does not read: %v", err)
			}
		}
	})
}
