//go:build !linux

package cmt

func preferHugePages([]byte) {}
