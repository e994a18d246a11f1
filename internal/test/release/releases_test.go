//go:build gate

package release

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// releasedCommits has a line for each release, the oldest first.
var releasedCommits = []string{
	"2b2ec05e2d4023dbd0405535558ceef366f4b358",
	"c49dcb6f8f632e24f37f503a87097dac7eecef1e",
}

// A build is a source tree and the commands compiled from it.
type build struct {
	name, source, bin string

	// number counts the releases from 1, and is 0 for the working tree. A release has all
	// that those before it had.
	number int
}

var (
	current  build
	releases []build
)

func TestMain(m *testing.M) {
	if err := buildAll(); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	m.Run()
}

// buildAll works in a fixed directory, since a package's path is part of its key in
// Go's build cache.
func buildAll() error {
	dir := filepath.Join(Root(), "bin", "gate")
	current = build{"current", Root(), filepath.Join(dir, "current"), 0}
	for i, commit := range releasedCommits {
		source := filepath.Join(dir, commit[:7])
		if err := export(commit, source); err != nil {
			return err
		}
		releases = append(releases, build{commit[:7], source, filepath.Join(source, "bin"), i + 1})
	}
	for _, b := range append(slices.Clone(releases), current) {
		// A command that is gone must not linger from an earlier run.
		if err := os.RemoveAll(b.bin); err != nil {
			return err
		}
		if _, err := output(b.source, "go", "build", "-buildvcs=false", "-o", b.bin+string(filepath.Separator), "./cmd/..."); err != nil {
			return err
		}
	}
	return nil
}

func export(commit, dir string) error {
	archive, err := output(Root(), "git", "archive", "--format=zip", commit)
	if err != nil {
		return fmt.Errorf("the gate needs released commit %.7s from the git history, which a source archive or a shallow clone lacks; "+
			"clone in full, or run 'git fetch --unshallow'\n%w", commit, err)
	}
	files, err := zip.NewReader(strings.NewReader(archive), int64(len(archive)))
	if err = errors.Join(err, os.RemoveAll(dir)); err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}

// output runs a program in a directory, and returns what it printed.
func output(dir, program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	// Settings meant for the user's own node must not reach these.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "SPAR_") })
	var stderr bytes.Buffer
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w: %s", filepath.Base(program), strings.Join(args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(stdout), nil
}

func (b build) run(command string, args ...string) (string, error) {
	return output(b.source, filepath.Join(b.bin, command), args...)
}

func (b build) read(path string) string {
	return string(Must(os.ReadFile(filepath.Join(b.source, filepath.FromSlash(path)))))
}

func eachRelease(t *testing.T, check func(t *testing.T, release build)) {
	t.Parallel()
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) { check(t, release) })
	}
}
