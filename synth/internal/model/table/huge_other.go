//go:build !linux

package table

// Array makes a slice that will be read at random.
func Array[T any](length int) []T { return make([]T, length) }
