package relay

import (
	"bytes"
	"crypto/tls"
	"reflect"
	"unsafe"
)

// tlsBuffers are the read buffers inside a tls.Conn. It would keep them for life, each as large as
// it has ever been, and offers no way to free them. So a loop reaches in, and lends its own.
type tlsBuffers struct {
	records   *bytes.Buffer // received and not yet decrypted
	plain     *bytes.Reader // decrypted in place, and not yet read
	handshake *bytes.Buffer
}

// buffersOf fails under a Go whose tls.Conn has other fields. The link then gets goroutines.
func buffersOf(conn *tls.Conn) (b tlsBuffers, ok bool) {
	b = tlsBuffers{field[bytes.Buffer](conn, "rawInput"), field[bytes.Reader](conn, "input"), field[bytes.Buffer](conn, "hand")}
	return b, b.records != nil && b.plain != nil && b.handshake != nil
}

func field[T any](conn *tls.Conn, name string) *T {
	value := reflect.ValueOf(conn).Elem().FieldByName(name)
	if !value.IsValid() || value.Type() != reflect.TypeFor[T]() {
		return nil
	}
	return (*T)(unsafe.Pointer(value.UnsafeAddr()))
}

func (b tlsBuffers) lend(records []byte) { *b.records = *bytes.NewBuffer(records) }

func (b tlsBuffers) empty() bool { return b.records.Len() == 0 && b.plain.Len() == 0 }

// takeBack returns the bytes that are not yet a whole record.
func (b tlsBuffers) takeBack() []byte {
	rest := b.records.Bytes()
	*b.records, *b.plain = bytes.Buffer{}, bytes.Reader{}
	if b.handshake.Len() == 0 {
		*b.handshake = bytes.Buffer{}
	}
	return rest
}
