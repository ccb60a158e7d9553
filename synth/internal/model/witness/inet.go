package witness

import "net/netip"

// inetEdits covers the tests for one network within another.
func inetEdits(s subject) (e edits) {
	if s.kind != inetKind {
		return e
	}
	for _, text := range s.constants {
		network, err := netip.ParsePrefix(text)
		if address, notAddress := netip.ParseAddr(text); notAddress == nil {
			network = netip.PrefixFrom(address, address.BitLen())
		} else if err != nil {
			continue
		}
		switch s.operator {
		case "<<", "<<=", "&&":
			e.pass = append(e.pass, func(value string, d *draw) string {
				bits := network.Addr().BitLen()
				if own, err := netip.ParsePrefix(value); err == nil {
					bits = min(bits, max(own.Bits(), network.Bits()+1))
				}
				return netip.PrefixFrom(hostIn(network, d), bits).Masked().String()
			})
		case ">>", ">>=":
			e.pass = append(e.pass, func(_ string, d *draw) string {
				return netip.PrefixFrom(network.Addr(), max(network.Bits()-1-d.serial, 0)).Masked().String()
			})
		default:
			return e
		}
		e.fail = append(e.fail, func(_ string, d *draw) string { return hostIn(netip.PrefixFrom(network.Addr(), 0), d).String() })
	}
	return e
}

func hostIn(network netip.Prefix, d *draw) netip.Addr {
	raw := network.Masked().Addr().AsSlice()
	for bit := network.Bits(); bit < 8*len(raw); bit++ {
		raw[bit/8] |= byte(d.IntN(2)) << (7 - bit%8)
	}
	address, _ := netip.AddrFromSlice(raw)
	return address
}
