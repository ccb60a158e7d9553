package livecount

// BlockRows is how many rows Passing is best given at a time.
const BlockRows = 1024

// Passing lists the rows in [from, to) that pass all the factors. It overwrites rows.
func Passing(rows []int32, from, to int, factors []*Factor) []int32 {
	rows = rows[:0]
	for row := from; row < to; row++ {
		rows = append(rows, int32(row))
	}
	for _, f := range factors {
		switch codes := &f.Classes.Dim.Codes; {
		case codes.Small != nil:
			rows = sift(rows, codes.Small, f.passingCodes())
		case codes.Medium != nil:
			rows = sift(rows, codes.Medium, f.passingCodes())
		default:
			rows = sift(rows, codes.Large, f.passingCodes())
		}
	}
	return rows
}

// sift has no branch on the data, which the processor would guess wrong.
func sift[Code uint8 | uint16 | uint32](rows []int32, codes []Code, passing bitset) []int32 {
	kept := uint64(0)
	for _, row := range rows {
		code := uint32(codes[row])
		rows[kept] = row
		kept += passing[code/64] >> (code % 64) & 1
	}
	return rows[:kept]
}

// passingCodes has a bit for each code. Unlike the codes' classes, that fits the processor's cache.
func (f *Factor) passingCodes() bitset {
	if f.passing == nil {
		f.passing = make(bitset, f.Classes.Dim.Size()/64+1)
		for code := range f.Classes.Dim.Size() {
			if f.Weights[f.Classes.Of.Get(int32(code))] != 0 {
				f.passing.set(code)
			}
		}
	}
	return f.passing
}
