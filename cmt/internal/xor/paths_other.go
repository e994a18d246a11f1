//go:build !amd64 || purego

package xor

func vectorPaths() []*path { return nil }
