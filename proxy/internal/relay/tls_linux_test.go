package relay

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/hex"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
)

const handshakeRecord, dataRecord = 22, 23

// updateRequest is a KeyUpdate that asks the other side to change its key too.
var updateRequest = []byte{24, 0, 0, 1, 1}

// sealer writes a peer's TLS 1.3 records, since crypto/tls never begins a key update.
type sealer struct {
	testing.TB
	secret   []byte
	sequence uint64
}

func newSealer(t testing.TB, p *peer, label string) *sealer {
	if p.Conn.(*tls.Conn).ConnectionState().CipherSuite != tls.TLS_AES_128_GCM_SHA256 {
		t.Skip("this processor has no AES")
	}
	words := strings.Fields(p.keyLog.String())
	secret, err := hex.DecodeString(words[slices.Index(words, label)+2])
	check(t, err)
	return &sealer{TB: t, secret: secret}
}

func (s *sealer) derive(label string, size int) []byte {
	label = "tls13 " + label
	key, err := hkdf.Expand(sha256.New, s.secret, string([]byte{0, byte(size), byte(len(label))})+label+"\x00", size)
	check(s, err)
	return key
}

func (s *sealer) seal(kind byte, body []byte) []byte {
	block, err := aes.NewCipher(s.derive("key", 16))
	check(s, err)
	gcm, err := cipher.NewGCM(block)
	check(s, err)
	nonce := s.derive("iv", 12)
	binary.BigEndian.PutUint64(nonce[4:], binary.BigEndian.Uint64(nonce[4:])^s.sequence)
	s.sequence++
	header := binary.BigEndian.AppendUint16([]byte{dataRecord, 3, 3}, uint16(len(body)+1+gcm.Overhead()))
	return gcm.Seal(slices.Clone(header), nonce, append(slices.Clone(body), kind), header)
}

// update returns a key update in two records.
func (s *sealer) update() []byte {
	records := slices.Concat(s.seal(handshakeRecord, updateRequest[:2]), s.seal(handshakeRecord, updateRequest[2:]))
	s.secret, s.sequence = s.derive("traffic upd", sha256.Size), 0
	return records
}

func TestKeyUpdatesOnEitherLeg(t *testing.T) {
	t.Parallel()
	for _, label := range []string{"CLIENT_TRAFFIC_SECRET_0", "SERVER_TRAFFIC_SECRET_0"} {
		r := newRig(t, false, tls.VersionTLS13, tls.VersionTLS13).start()
		from, to := r.client, r.server
		if strings.HasPrefix(label, "SERVER") {
			from, to = to, from
		}
		s := newSealer(t, from, label)
		for at := range 60 {
			before := s.seal(dataRecord, []byte("before"))
			rest := slices.Concat(s.update(), s.seal(dataRecord, []byte("after")))
			r.write(from.socket, append(before, rest[:at]...))
			r.expect(to, []byte("before"))
			r.write(from.socket, rest[at:])
			r.expect(to, []byte("after"))
			r.write(to, []byte("under the new key"))
			r.expect(from, []byte("under the new key"))
		}
	}
}

func TestAnswersToKeyUpdatesDoNotPileUp(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, tls.VersionTLS13, plaintext)
	near := bare(r.client.near).(*transport).Conn.(*net.TCPConn)
	check(t, near.SetReadBuffer(16<<10))
	check(t, near.SetWriteBuffer(16<<10))
	check(t, r.client.socket.SetWriteBuffer(16<<10))
	s, sent := newSealer(t, r.start().client, "CLIENT_TRAFFIC_SECRET_0"), 0
	unsent := r.flood(r.client, func() (records []byte) {
		if sent++; sent > 20_000 {
			t.Fatal("the relay goes on reading a client that takes no answers")
		}
		for range 8 {
			records = append(records, s.update()...)
		}
		return append(records, s.seal(dataRecord, []byte("x"))...)
	})
	// The answers are read as bytes, since crypto/tls bears only a few in a row.
	go func() { _, _ = io.Copy(io.Discard, r.client.socket.TCPConn) }()
	r.write(r.client.socket, unsent)
	r.expect(r.server, []byte(strings.Repeat("x", sent)))
}

func TestIdleTLSLinkHoldsNoBuffers(t *testing.T) {
	t.Parallel()
	r := newRig(t, false, tls.VersionTLS13, tls.VersionTLS13).start()
	message := noise(0, 50<<10)
	r.write(r.client, message)
	r.expect(r.server, message)
	k, held := r.Link.(*socketLink), make(chan int)
	k.onLoop(func() {
		total := 0
		for _, s := range k.sockets() {
			b := s.tls.buffers
			total += b.records.Cap() + b.handshake.Cap() + int(b.plain.Size()) + cap(s.tls.partial) + cap(s.backlog)
		}
		held <- total
	})
	if total := <-held; total > 0 {
		t.Errorf("it holds %d bytes", total)
	}
}
