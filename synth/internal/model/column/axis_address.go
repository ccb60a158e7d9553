package column

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/bits"
	"net/netip"
	"strings"
)

// uuidAxis holds UUIDs. A position is 48 bits of the value: the first 48 if the samples differ there,
// with the others random, and else the last 48, as in identifiers that were numbered by hand.
type uuidAxis struct {
	counted bool
	// model is a sample, which gives the version, or all but the last 48 bits.
	model [16]byte
	seed  uint64
}

const uuidPositions = 1 << 48

func parseUUID(text string) (id [16]byte, ok bool) {
	digits := strings.ReplaceAll(text, "-", "")
	if len(digits) != 32 {
		return id, false
	}
	_, err := hex.Decode(id[:], []byte(digits))
	return id, err == nil
}

func newUUIDAxis(samples []string, seed uint64) *uuidAxis {
	a := &uuidAxis{counted: len(samples) > 1, model: [16]byte{6: 0x40, 8: 0x80}, seed: seed}
	for i, text := range samples {
		if id, ok := parseUUID(text); ok && i == 0 {
			a.model = id
		} else if [10]byte(id[:]) != [10]byte(a.model[:]) {
			a.counted = false
		}
	}
	return a
}

func (a *uuidAxis) value(position int64) (id [16]byte) {
	if a.counted {
		id = a.model
		binary.BigEndian.PutUint64(id[8:], binary.BigEndian.Uint64(id[8:])&^(uuidPositions-1)|uint64(position))
		return id
	}
	random := mix(uint64(position) ^ a.seed)
	binary.BigEndian.PutUint64(id[:], uint64(position)<<16|uint64(a.model[6]&0xf0)<<8|random&0xfff)
	binary.BigEndian.PutUint64(id[8:], mix(random)>>2|1<<63)
	return id
}

func (a *uuidAxis) locate(text string) (key, bool) {
	id, ok := parseUUID(text)
	position := int64(binary.BigEndian.Uint64(id[:]) >> 16)
	if a.counted {
		position = int64(binary.BigEndian.Uint64(id[8:]) % uuidPositions)
		if side := strings.Compare(string(id[:10]), string(a.model[:10])); side != 0 {
			position = int64(side) * math.MaxInt64
		}
	}
	if id == a.value(position) && position >= 0 && position < uuidPositions {
		return key{position: position}, ok
	}
	return key{position, string(id[:])}, ok
}

func (*uuidAxis) encode(text string, _ key) []byte {
	id, _ := parseUUID(text)
	return id[:]
}

func (*uuidAxis) limits() (low, high int64)       { return 0, uuidPositions - 1 }
func (a *uuidAxis) usual(int64) (low, high int64) { return 1 << 30, uuidPositions - 1<<30 }
func (*uuidAxis) units() []int64                  { return nil }

func (a *uuidAxis) appendText(dst []byte, position int64) []byte {
	id := a.value(position)
	for i, b := range id {
		if i == 4 || i == 6 || i == 8 || i == 10 {
			dst = append(dst, '-')
		}
		dst = append(dst, lowerHex[b>>4], lowerHex[b&15])
	}
	return dst
}

func (a *uuidAxis) appendBinary(dst []byte, position int64) []byte {
	id := a.value(position)
	return append(dst, id[:]...)
}

// inetAxis holds IPv4 addresses, then the first 60 bits of IPv6 addresses.
// For cidr it counts networks of the samples' longest prefix.
type inetAxis struct {
	cidr      bool
	hostBits4 int
	hostBits6 int // of the first 64
}

const firstIPv6 = 1 << 32

func parseInet(text string) (netip.Prefix, bool) {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(address, address.BitLen()), true
	}
	prefix, err := netip.ParsePrefix(text)
	return prefix, err == nil
}

func newInetAxis(cidr bool, samples []string) *inetAxis {
	a := &inetAxis{cidr: cidr, hostBits6: 4}
	if cidr {
		a.hostBits4 = 8
		for _, text := range samples {
			if prefix, ok := parseInet(text); ok && prefix.Addr().Is4() {
				a.hostBits4 = min(a.hostBits4, 32-prefix.Bits())
			}
		}
	}
	return a
}

func (a *inetAxis) value(position int64) netip.Prefix {
	var raw [16]byte
	if position < firstIPv6>>a.hostBits4 {
		binary.BigEndian.PutUint32(raw[:], uint32(position<<a.hostBits4))
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(raw[:])), 32-a.hostBits4)
	}
	binary.BigEndian.PutUint64(raw[:], bits.RotateLeft64(uint64(position-firstIPv6>>a.hostBits4), a.hostBits6))
	if a.cidr {
		return netip.PrefixFrom(netip.AddrFrom16(raw), 64)
	}
	raw[15] = 1
	return netip.PrefixFrom(netip.AddrFrom16(raw), 128)
}

func (a *inetAxis) locate(text string) (key, bool) {
	prefix, ok := parseInet(text)
	if !ok {
		return key{}, false
	}
	var k key
	if raw := prefix.Masked().Addr().AsSlice(); len(raw) == 4 {
		k.position = int64(binary.BigEndian.Uint32(raw) >> a.hostBits4)
	} else {
		k.position = int64(binary.BigEndian.Uint64(raw)>>a.hostBits6) + firstIPv6>>a.hostBits4
	}
	if a.value(k.position) != prefix {
		k.rest = string(a.appendPrefix(nil, prefix))
	}
	return k, true
}

func (a *inetAxis) appendPrefix(dst []byte, prefix netip.Prefix) []byte {
	raw, cidr := prefix.Addr().As16(), byte(0)
	if a.cidr {
		cidr = 1
	}
	if prefix.Addr().Is4() {
		return append(append(dst, 2, byte(prefix.Bits()), cidr, 4), raw[12:]...)
	}
	return append(append(dst, 3, byte(prefix.Bits()), cidr, 16), raw[:]...)
}

func (a *inetAxis) encode(text string, _ key) []byte {
	prefix, _ := parseInet(text)
	return a.appendPrefix(nil, prefix)
}

func (a *inetAxis) limits() (low, high int64) { return 0, 1<<(64-a.hostBits6) - 1 }
func (*inetAxis) units() []int64              { return nil }

func (a *inetAxis) usual(n int64) (low, high int64) {
	low = 10<<24>>a.hostBits4 + 1
	return low, low + max(n, 250)
}

func (a *inetAxis) appendText(dst []byte, position int64) []byte {
	if a.cidr {
		return a.value(position).AppendTo(dst)
	}
	return a.value(position).Addr().AppendTo(dst)
}

func (a *inetAxis) appendBinary(dst []byte, position int64) []byte {
	return a.appendPrefix(dst, a.value(position))
}
