//go:build !amd64 || purego

package multihash

func vectorPaths() []path { return nil }
