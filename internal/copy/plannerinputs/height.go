package plannerinputs

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// A btree's height is a planner input: each level adds to the cost of every probe. A build
// fills inner pages to 70% and inserts fill them to the brim, so a tree that was built can
// be a level taller than production's, which grew, although both have as many pages.

// Offsets in a btree's pages.
const (
	lowerAt, upperAt, itemsAt = 12, 14, 24
	rootAt, levelAt           = 32, 36
	usableBytes               = PageSize - itemsAt - 16
)

// tree describes the top of a btree.
type tree struct {
	height int // 0 for a lone leaf
	// loose is set when the root's children would fit into one page.
	loose bool
}

// readTree reads a btree that has just been built, which the server writes past its cache.
func readTree(ctx context.Context, db *copydb.DB, index catalog.Name) (tree, error) {
	order := binary.LittleEndian
	var err error
	read := func(block uint32) []byte {
		var page []byte
		if err == nil {
			err = db.Admin.QueryRow(ctx, `SELECT pg_read_binary_file(pg_relation_filepath($1::text::regclass), $2, $3)`,
				index.SQL(), int64(block)*PageSize, PageSize).Scan(&page)
		}
		return append(page, make([]byte, PageSize-len(page))...)
	}
	meta := read(0)
	t := tree{height: int(order.Uint32(meta[levelAt:]))}
	if root := read(order.Uint32(meta[rootAt:])); t.height >= 2 && order.Uint16(root[lowerAt:]) == itemsAt+2*4 {
		used := 0
		for i := range 2 {
			item := root[min(order.Uint16(root[itemsAt+4*i:])&0x7fff, PageSize-4):]
			child := read(uint32(order.Uint16(item))<<16 | uint32(order.Uint16(item[2:])))
			used += usableBytes - int(order.Uint16(child[upperAt:])) + int(order.Uint16(child[lowerAt:]))
		}
		t.loose = used <= usableBytes
	}
	if err != nil {
		return t, fmt.Errorf("reading the height of %s: %w", index, err)
	}
	return t, nil
}

// lower builds a btree again with full leaves if it is taller than production's, and reports
// whether it still is. Where no plan gave that height, a tree that has grown is taken to be as low as it can be.
func (b *indexBuild) lower(ctx context.Context, height int, known, grown bool) (tall bool, err error) {
	built, err := readTree(ctx, b.db, b.name)
	if err != nil {
		return false, err
	}
	if !known && grown && built.loose {
		height, known = built.height-1, true
	}
	if !known || built.height <= height {
		return false, nil
	}
	fitted := b.factor
	if err := b.at(ctx, 100); err != nil {
		return false, err
	}
	if built, err = readTree(ctx, b.db, b.name); err != nil || built.height <= height {
		return false, err
	}
	return true, b.at(ctx, fitted)
}
