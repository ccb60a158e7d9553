// Package keeper runs a store's Badger database in a process of its own.
//
// Badger writes through memory maps and compacts in the background, so a full
// disk or a damaged file ends its process with SIGBUS or log.Fatal. That process
// must not be the one that relays production's traffic.
//
// The first Client to open a folder locks it and starts the keeper, which is
// the same executable under another name. Later clients reach the keeper through
// a Unix socket in the folder. It exits when the last of them leaves.
//
// The folder holds:
//
//	format    the format's version, as text
//	badger/   the database
//	socket    while a keeper runs
//	reserve   space that is given back when the disk fills, so that the store still opens
//
// Badger's keys are below. A blob is gzipped JSON, cut into numbered chunks.
//
//	created             marks a whole database
//	entry/ID            an Entry, as JSON
//	sql/ID/N            blob: the sample's text, for listing
//	sample/ID/N         blob: the sample
//	snapshot/HASH/N     blob: a catalog snapshot
//	plan/ID/SHAPE/N     blob: the sample of another plan
//	under/ID/SHAPE/N    blob: that sample's snapshot
package keeper

import "time"

// Format is the version of the folder's layout and of the protocol.
const Format = 1

// Entry is what the keeper knows of one captured query.
type Entry struct {
	ID          string `json:"id"`
	Name        string `json:"name,omitempty"`
	Database    string `json:"database"`
	Fingerprint string `json:"fingerprint"`
	Family      string `json:"family,omitempty"`

	Calls    int64         `json:"calls"`
	Total    time.Duration `json:"total_ns"`
	Worst    time.Duration `json:"worst_ns"`
	LastSeen time.Time     `json:"last_seen"`

	Sample Sample `json:"sample"`
	// Plans lists the distinct plans, the first seen first. An entry of an older version has none.
	Plans []Plan `json:"plans,omitempty"`
}

// Plan is one of a query's plans, with its best sample. Unless that is the entry's own, it has blobs of its own.
type Plan struct {
	FirstSeen time.Time `json:"first_seen"`
	LastSeen  time.Time `json:"last_seen"`
	Sample    Sample    `json:"sample"`
}

// Sample describes the one call of a query that is kept in full.
type Sample struct {
	User     string        `json:"user"`
	Source   string        `json:"plan_source"`
	Quality  int           `json:"quality"` // a better plan outranks a slower call
	Latency  time.Duration `json:"latency_ns"`
	StoredAt time.Time     `json:"stored_at"`
	Bytes    int64         `json:"bytes"`
	// Shape identifies its plan, RanAt is when it ran, and Waited says what it mostly waited for.
	Shape  string    `json:"shape,omitempty"`
	RanAt  time.Time `json:"ran_at,omitzero"`
	Waited string    `json:"waited,omitempty"`

	SnapshotID    string    `json:"snapshot_id,omitempty"`
	SnapshotAt    time.Time `json:"snapshot_at,omitzero"`
	SnapshotBytes int64     `json:"snapshot_bytes,omitempty"`
}

// Record is an entry with the blobs that a request carries or asks for.
type Record struct {
	Entry     Entry
	SQL, Body []byte
}

// Limits bound what a store keeps. Zero means no limit.
type Limits struct {
	MaxAge   time.Duration
	MaxBytes int64
}

// Operation names a request.
type Operation string

// The operations.
const (
	Hello  Operation = "hello"  // open the database and apply the limits
	Put    Operation = "put"    // add Record's totals, and keep its sample if it is the best
	Count  Operation = "count"  // add Record's totals, if the entry exists
	List   Operation = "list"   // return entries with their SQL
	Load   Operation = "load"   // return entries with their samples and snapshots
	Remove Operation = "remove" // delete entries
	ping   Operation = "ping"
	leave  Operation = "leave"
)

// Request is one call to the keeper.
type Request struct {
	Operation Operation
	Format    int
	// Limits, if set, holds from this request on.
	Limits *Limits

	Record   Record
	Snapshot []byte

	// References are IDs, prefixes of IDs or names. In a Load, one may end in @ and the number of a plan. None selects every entry.
	References []string
	Database   string
}

// Response answers a Request.
type Response struct {
	Error     string
	Records   []Record
	Snapshots map[string][]byte
}
