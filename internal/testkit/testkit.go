// Package testkit holds what the tests of several packages share.
package testkit

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

// Must returns value, and panics on an error in a test's set-up.
func Must[T any](value T, err error) T {
	Check(err)
	return value
}

// Check panics on an error in a test's set-up.
func Check(err error) {
	if err != nil {
		panic(err)
	}
}

// Root returns the directory of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// BitcoinData returns the path of a file of public Bitcoin test data, which is
// kept outside the repository. Without it the test is skipped, or fails in CI.
func BitcoinData(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("SPAR_BITCOIN_DATA")
	if dir == "" {
		dir = filepath.Join(Root(), "..", "shared", "bitcoin")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skipf("%v; set SPAR_BITCOIN_DATA to the folder that holds it", err)
	}
	return path
}

// Eventually waits for a condition. The limit only ends a test that would hang;
// it measures nothing.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
