// Package testkit holds what the tests of several packages share.
package testkit

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"testing/synctest"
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

// Root returns the directory of the checkout, inside which every test starts.
func Root() string { return root }

var root = func() string {
	for dir := Must(os.Getwd()); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	return "."
}()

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
		Need(t, fmt.Errorf("%w; set SPAR_BITCOIN_DATA to the folder that holds it", err))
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

// Scale returns quick, or full if SPAR_LONG is set, as it is by "make long".
func Scale(quick, full int) int {
	if os.Getenv("SPAR_LONG") != "" {
		return full
	}
	return quick
}

// Tool returns the path of a program that a test needs. Without it the test is
// skipped, or fails in CI.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	Need(t, err)
	return path
}

// Need skips a test for want of something optional, except in CI, which has it all.
func Need(t testing.TB, missing error) {
	t.Helper()
	if missing != nil && os.Getenv("CI") == "true" {
		t.Fatal(missing)
	} else if missing != nil {
		t.Skip(missing)
	}
}

// Memory returns the live heap and the number of goroutines.
func Memory() (heap, goroutines int) {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc), runtime.NumGoroutine()
}

// Allocated returns the bytes that the process allocates during some work. The test must not
// be parallel.
func Allocated(work func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// InVirtualTime runs a test under testing/synctest, in a year whose blocks are valid.
func InVirtualTime(t *testing.T, test func(*testing.T)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)))
		t.Cleanup(func() { time.Sleep(5 * time.Minute) }) // for the libraries' goroutines to end
		test(t)
	})
}
