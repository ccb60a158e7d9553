package column

import (
	"cmp"
	"slices"
	"sort"
)

// maxPooled bounds the values of a bucket that are taken from several lenders.
const maxPooled = 100_000

// pooled is the values of several series, in one ascending order.
type pooled struct {
	from  []series
	picks []pooledValue
}

type pooledValue struct{ series, at int32 }

func (p *pooled) appendText(dst []byte, i int64) []byte {
	return p.from[p.picks[i].series].appendText(dst, int64(p.picks[i].at))
}

func (p *pooled) appendBinary(dst []byte, i int64) []byte {
	return p.from[p.picks[i].series].appendBinary(dst, int64(p.picks[i].at))
}

func (p *pooled) key(i int64) key { return p.from[p.picks[i].series].key(int64(p.picks[i].at)) }

// pool returns the largest of the spaces, together with those that have mostly other values: a polymorphic key holds the UUIDs of several tables.
func pool(offers []space) space {
	slices.SortStableFunc(offers, func(x, y space) int { return cmp.Compare(y.size, x.size) })
	var apart []space
	total := int64(0)
	for _, offer := range offers {
		if offer.size > 0 && (apart == nil || total+offer.size <= maxPooled && !slices.ContainsFunc(apart, offer.mostlyIn)) {
			apart, total = append(apart, offer), total+offer.size
		}
	}
	if len(apart) < 2 {
		return append(apart, space{})[0]
	}
	type keyed struct {
		pooledValue
		key key
	}
	p, all := &pooled{}, make([]keyed, 0, total)
	for i, offer := range apart {
		p.from = append(p.from, offer.values)
		for at := range offer.size {
			all = append(all, keyed{pooledValue{int32(i), int32(at)}, offer.values.key(at)})
		}
	}
	slices.SortStableFunc(all, func(x, y keyed) int { return x.key.compare(y.key) })
	for _, value := range slices.CompactFunc(all, func(x, y keyed) bool { return x.key == y.key }) {
		p.picks = append(p.picks, value.pooledValue)
	}
	return space{p, int64(len(p.picks))}
}

// mostlyIn reports whether another space has a good part of a sample of this one's values.
func (s space) mostlyIn(other space) bool {
	const samples = 16
	sample, found := s.pick(samples, 0), int64(0)
	for i := range sample.size {
		sought := sample.values.key(i)
		if _, ok := sort.Find(int(other.size), func(at int) int { return sought.compare(other.values.key(int64(at))) }); ok {
			found++
		}
	}
	return 4*found >= sample.size
}
