package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// listing names a directory's files with their sizes, while they may be changing.
func listing(dir string) string {
	var list strings.Builder
	Check(filepath.WalkDir(dir, func(path string, entry fs.DirEntry, _ error) error {
		if info, err := entry.Info(); err == nil {
			fmt.Fprintln(&list, strings.TrimPrefix(path, dir), info.Size())
		}
		return nil
	}))
	return list.String()
}

// interrupt starts a daemon, and kills it once its directory has been seen to change so many times.
// It reports whether that was before the daemon had finished opening it.
func interrupt(t *testing.T, dir, role string, changes int) (halfway bool) {
	opened := func() bool {
		_, err := os.Stat(filepath.Join(dir, "rpc.addr"))
		return err == nil
	}
	last := listing(dir)
	spard := exec.CommandContext(t.Context(), filepath.Join(bin, "spard"), role, "--datadir", dir, "--rpclisten", "127.0.0.1:0", "--listen", "127.0.0.1:0")
	Check(spard.Start())
	for deadline := time.Now().Add(time.Minute); changes > 0 && !opened(); {
		if now := listing(dir); now != last {
			last, changes = now, changes-1
		} else if time.Now().After(deadline) {
			t.Fatalf("the %s node does not open its directory", role)
		}
	}
	_, _ = spard.Process.Kill(), spard.Wait()
	return !opened()
}

func TestAnUpgradeThatIsKilledLosesNothing(t *testing.T) {
	inTurn(t)
	for _, role := range []string{"full", "light"} {
		// A kill can come too late, so the test goes on until enough have not.
		states := map[string]bool{}
		for try := 0; len(states) < Scale(3, 10) || try < Scale(0, 120); try++ {
			if try == 300 {
				t.Fatalf("kills left the %s node in only %d states between the formats", role, len(states))
			}
			root, want := unpack(t, "testdata/format-1.zip")
			dir, changes := filepath.Join(root, role), 1+try*7%24
			key := string(Must(os.ReadFile(filepath.Join(dir, "identity.key"))))
			if interrupt(t, dir, role, changes) {
				states[listing(dir)] = true
			}
			d := spawnIn(t, dir, role)
			want.check(d, fmt.Sprintf("killed after %d changes", changes))
			if d.Kill(); string(Must(os.ReadFile(filepath.Join(dir, "identity.key")))) != key {
				t.Errorf("killed after %d changes, the %s node has a new key", changes, role)
			}
		}
		t.Logf("kills left the %s node in %d states between the formats", role, len(states))
	}
}
