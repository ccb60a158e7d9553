package table

// Restore places a modelled dimension as another process did. It reports whether the codes are possible for it.
func (d *Dim) Restore(codes Codes) bool {
	if codes.Len() != d.Codes.Len() || len(codes.Small) != len(d.Codes.Small) || len(codes.Medium) != len(d.Codes.Medium) {
		return false
	}
	for row := range int32(codes.Len()) {
		if int(codes.Get(row)) >= d.size {
			return false
		}
	}
	d.Codes, d.Counts, d.Placed = codes, nil, true
	return true
}
