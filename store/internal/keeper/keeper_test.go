package keeper

import (
	"os"
	"strings"
	"testing"
)

func TestFullDisk(t *testing.T) {
	t.Chdir(t.TempDir())
	free, measure := int64(1<<40), freeBytes
	freeBytes = func(string) int64 { return free }
	defer func() { freeBytes = measure }()
	s := &server{dir: "store", clients: 1}
	defer s.leave()
	call := func(operation Operation, id string) Response {
		return s.answer(Request{Operation: operation, Format: Format, Record: Record{Entry: Entry{ID: id, Calls: 1}, Body: []byte(id)}})
	}
	if response := call(Put, "before"); response.Error != "" {
		t.Fatal(response.Error)
	}

	free = 0
	for range 2 { // with the database open, and opening it anew
		for _, operation := range []Operation{Put, Count} {
			if response := call(operation, "before"); !strings.Contains(response.Error, "is full") {
				t.Errorf("%s: got the error %q", operation, response.Error)
			}
		}
		if response := call(Load, ""); len(response.Records) != 1 || string(response.Records[0].Body) != "before" {
			t.Errorf("got %+v", response)
		}
		s.closeDatabase()
	}
	if exists(reserveName) {
		t.Error("the reserve was not given back")
	}

	call(List, "")
	free = 1 << 40
	if response := call(Put, "after"); response.Error != "" || len(call(List, "").Records) != 2 || !exists(reserveName) {
		t.Errorf("with space again: %+v", response)
	}
}

func TestRewriteCutShort(t *testing.T) {
	t.Chdir(t.TempDir())
	s := &server{dir: "store", clients: 1}
	defer s.leave()
	s.answer(Request{Operation: Put, Format: Format, Record: Record{Entry: Entry{ID: "kept"}}})
	s.closeDatabase()
	for _, err := range []error{
		os.WriteFile(dataName+"/00099.mem", nil, 0o600), os.Rename(dataName, oldDataName), os.Mkdir(newDataName, 0o700),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if response := s.answer(Request{Operation: List, Format: Format}); len(response.Records) != 1 {
		t.Errorf("got %+v", response)
	}
}

func TestSettlingShedsReplacedRecords(t *testing.T) {
	t.Chdir(t.TempDir())
	s := &server{dir: "store", clients: 1}
	defer s.leave()
	record := Record{Entry: Entry{ID: "busy", Calls: 1, Fingerprint: strings.Repeat("f", 8<<10)}, Body: []byte("sample")}
	s.answer(Request{Operation: Put, Format: Format, Record: record})
	const counts = 50
	for range counts {
		s.answer(Request{Operation: Count, Format: Format, Record: record})
	}
	before := usedBytes(dataName)
	s.settle()
	if after := usedBytes(dataName); after > before/2 {
		t.Errorf("%d bytes became %d", before, after)
	}
	settled := s.db.kv
	if s.settle(); s.db.kv != settled {
		t.Error("a database that had not grown was rewritten")
	}
	got := s.answer(Request{Operation: Load, Format: Format})
	if len(got.Records) != 1 || got.Records[0].Entry.Calls != counts+1 || string(got.Records[0].Body) != "sample" {
		t.Errorf("got %+v", got)
	}
}
