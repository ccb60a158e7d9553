package pglog

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const (
	stderrRecord = "2025-03-01 10:00:00.250 UTC [42] LOG:  duration: 1.500 ms  plan:\n\tQuery Text: SELECT 1\n\tResult  (cost=0.00..0.01 rows=1 width=4)\n"
	csvRecord    = `2025-03-01 10:00:00.250 UTC,"al ""x""","shop",42,"[local]",67c2d.2a,3,"SELECT",2025-03-01 09:59:00 UTC,3/4,0,LOG,00000,"duration: 2.000 ms  plan:` +
		"\n" + `{""Plan"": 1}",,,,,,,,,"web","client backend",,0,"a later column"` + "\n"
	jsonRecord = `{"timestamp":"2025-03-01 10:00:00.250 UTC","user":"al","dbname":"shop","pid":42,"message":"duration: 3.000 ms  plan:\n{}","context":"SQL function","new":[1]}` + "\n"
)

func describe(r Record) string {
	if r.Err != nil {
		return fmt.Sprintf("%d: %v", r.Line, r.Err)
	}
	return fmt.Sprintf("%d: %s %s@%s nested=%t %q", r.Line, r.Duration, r.User, r.Database, r.Nested, r.Plan)
}

func parse(prefix string, pieces ...string) (found []string) {
	parser := NewParser("log", Config{Prefix: prefix}, func(r Record) { found = append(found, describe(r)) })
	for _, piece := range pieces {
		_, _ = parser.Write([]byte(piece))
	}
	parser.Close()
	return found
}

func TestRecords(t *testing.T) {
	const plan = `"Query Text: SELECT 1\nResult  (cost=0.00..0.01 rows=1 width=4)\n"`
	body := stderrRecord[strings.Index(stderrRecord, "duration"):]
	for _, c := range []struct{ name, prefix, log, want string }{
		{"stderr", "%m [%p] ", stderrRecord, "1: 1.5ms @ nested=false " + plan},
		{"trailing space", "", strings.Replace(stderrRecord, "plan:", "plan: ", 1), "1: 1.5ms @ nested=false " + plan},
		{"csvlog", "", csvRecord, `1: 2ms al "x"@shop nested=false "{\"Plan\": 1}"`},
		{"jsonlog", "", jsonRecord, `1: 3ms al@shop nested=true "{}"`},
		{"padded prefix", "%-8u|%10d|%e ", "al      |      shop|00000 LOG:  00000: " + body, "1: 1.5ms al@shop nested=false " + plan},
		{"hosted prefix", "%m ", "2025-03-01 10:00:00 UTC:10.0.0.1(5):al@shop:[42]:LOG:  " + body, "1: 1.5ms al@shop nested=false " + plan},
		{"translated", "%u@%d ", "al@shop СООБЩЕНИЕ:  " + body, "1: 1.5ms al@shop nested=false " + plan},
		{"linked by process", "%m [%p] ", "2025-03-01 09:00:00.000 UTC [42] LOG:  connection authorized: user=al database=shop\n" + stderrRecord, "2: 1.5ms al@shop nested=false " + plan},
		{"nested", "", stderrRecord + "[42] CONTEXT:  SQL function\n", "1: 1.5ms @ nested=true " + plan},
		{"imitated by a statement", "", "LOG:  statement: SELECT 'LOG:  " + body + "STATEMENT:  " + body, ""},
		{"half a line", "", stderrRecord[:len(stderrRecord)-5], "1: the log ends in the middle of a line, so the record may be cut short"},
		{"cut csvlog", "", csvRecord[:170] + "\n" + csvRecord, "1: the csvlog record is cut short or wrongly quoted|3: 2ms"},
		{"cut jsonlog", "", jsonRecord[:140] + "\n" + jsonRecord, "1: the jsonlog record is cut short or is not JSON|2: 3ms"},
		{"no plan", "", "LOG:  duration: 1.000 ms  plan:\nLOG:  next\n", "1: no plan follows"},
		{"oversized", "", stderrRecord + "\t" + strings.Repeat("x", MaxRecordBytes+1) + "\n" + jsonRecord, "1: the record is larger than 16 MiB|5: 3ms"},
	} {
		if got := strings.Join(parse(c.prefix, c.log), "|"); !strings.HasPrefix(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}

func TestAnyChunkingGivesTheSameRecords(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		records := rapid.SliceOfN(rapid.SampledFrom([]string{stderrRecord, csvRecord, jsonRecord}), 1, 6).Draw(t, "records")
		log := strings.Join(records, "")
		cut := rapid.IntRange(0, len(log)).Draw(t, "cut")
		whole, pieces := parse("", log), parse("", log[:cut], log[cut:])
		if len(whole) != len(records) || fmt.Sprint(whole) != fmt.Sprint(pieces) {
			t.Fatalf("whole: %q\nin pieces: %q", whole, pieces)
		}
	})
}

func TestTimes(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"2025-07-01 12:00:00.250 CEST": "10:00:00.25", "2025-07-01 12:00:00 UTC": "12:00:00", "2025-07-01 12:00:00 -03": "15:00:00",
		"2025-07-01 12:00:00 +0545": "06:15:00", "1751371200.500": "12:00:00.5", "2025-07-01 12:00:00 PDT": "", "": "",
	} {
		when, known := Origin{Time: text}.When(berlin)
		if got := when.Format("15:04:05.999"); known != (want != "") || known && got != want {
			t.Errorf("%q: got %s, %t", text, got, known)
		}
	}
}

func TestFollower(t *testing.T) {
	dir := t.TempDir()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	var got []string
	follower := Follower{Paths: []string{dir}, Emit: func(r Record) { got = append(got, fmt.Sprint(r.Duration, r.Err)) }}
	defer follower.Close()
	add := func(name, text string) {
		file, err := os.OpenFile(filepath.Join(dir, name), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
		check(err)
		_, err = file.WriteString(text)
		check(err)
		check(file.Close())
	}
	record := func(ms int) string { return strings.Replace(stderrRecord, "1.500", fmt.Sprint(ms), 1) }
	expect := func(step, want string) {
		t.Helper()
		for range idlePolls + 1 {
			check(follower.Poll(t.Context()))
		}
		if fmt.Sprint(got) != want {
			t.Fatalf("%s: got %v, want %s", step, got, want)
		}
		got = nil
	}
	add("a.log", record(1)+record(2)[:100])
	expect("half a record", "[1ms <nil>]")
	add("a.log", record(2)[100:])
	expect("its rest", "[2ms <nil>]")
	check(os.Rename(filepath.Join(dir, "a.log"), filepath.Join(dir, "a.log.1")))
	add("a.log.1", record(3))
	add("a.log", record(4))
	expect("renaming", "[3ms <nil> 4ms <nil>]")
	check(os.Truncate(filepath.Join(dir, "a.log"), 0))
	add("a.log", record(5)+record(6))
	expect("truncation and regrowth", "[5ms <nil> 6ms <nil>]")
	add("a.log.2.gz", "\x1f\x8b and so on")
	expect("packing", "[]")
}

func FuzzParser(f *testing.F) {
	f.Add("%m [%p] %q%u@%d ", stderrRecord+csvRecord+jsonRecord)
	f.Fuzz(func(t *testing.T, prefix, log string) {
		// Whatever came before, the next whole record is read.
		found := parse(prefix, log, "\n", csvRecord)
		if len(found) == 0 || !strings.Contains(found[len(found)-1], `2ms al "x"@shop`) {
			t.Fatalf("the last record is lost: %q", found)
		}
	})
}
