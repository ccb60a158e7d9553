package table

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// Array makes a slice that will be read at random. A large one is backed by huge
// pages, without which most of such a read's time goes to translating its address.
func Array[T any](length int) []T {
	items := make([]T, length)
	if size := length * int(unsafe.Sizeof(*new(T))); size >= 2*hugePage {
		bytes := unsafe.Slice((*byte)(unsafe.Pointer(&items[0])), size)
		skip := int(-uintptr(unsafe.Pointer(&items[0])) % hugePage)
		_ = unix.Madvise(bytes[skip:], unix.MADV_HUGEPAGE) // only advice
	}
	return items
}
