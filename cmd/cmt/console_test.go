package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/spar-node/spar/cmd/internal/cli"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func execute(ctx context.Context, stdin []byte, stdout io.Writer, args ...string) (code int, stderr string) {
	var status strings.Builder
	root := newRoot()
	root.SetArgs(args)
	root.SetIn(bytes.NewReader(stdin))
	root.SetOut(stdout)
	root.SetErr(&status)
	return cli.Execute(ctx, root), status.String()
}

func pipe(t *testing.T, stdin []byte, args ...string) (code int, stdout []byte, stderr string) {
	var data bytes.Buffer
	code, stderr = execute(t.Context(), stdin, &data, args...)
	return code, data.Bytes(), stderr
}

func TestATreeGoesThroughPipes(t *testing.T) {
	file, _, saved := randomFile(t, 40_000)
	want := Must(os.ReadFile(file))
	code, stream, status := pipe(t, want, "encode", "-", "--out", "-")
	if code != 0 || !strings.HasPrefix(status, "encoded 40000 bytes into standard output") {
		t.Fatalf("exit %d: %s", code, status)
	}
	for name, stream := range map[string][]byte{"whole": stream, "cut": stream[:len(stream)-30_000], "shifted": stream[1:]} {
		if code, data, status := pipe(t, stream, "decode", "-", "--out", "-"); code != 0 || !bytes.Equal(data, want) || strings.Contains(status, "\r") {
			t.Errorf("%s: exit %d: %q", name, code, status)
		}
	}
	Check(os.WriteFile(saved, stream, 0o644))
	run(t, 0, "available", "sample", saved)
	run(t, 2, "is not a directory", "erase", saved, "--fraction", "0.1")
	run(t, 1, "is not a tree made by cmt encode", "decode", file, "--out", saved)
}

func TestStandardOutputByAnotherName(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("there is no /dev/fd")
	}
	file, dir, out := randomFile(t, 1000)
	run(t, 0, "", "encode", file, "--out", dir)
	want := string(Must(os.ReadFile(file)))
	named := func(f *os.File) string { return fmt.Sprint("/dev/fd/", f.Fd()) }

	Check(os.WriteFile(out, []byte("before"), 0o644))
	appended := Must(os.OpenFile(out, os.O_WRONLY|os.O_APPEND, 0))
	code, status := execute(t.Context(), nil, appended, "decode", dir, "--out", named(appended))
	if Check(appended.Close()); code != 0 || string(Must(os.ReadFile(out))) != "before"+want || !strings.HasPrefix(status, "decoded") {
		t.Errorf("exit %d: %s", code, status)
	}

	// A pipe that is not standard output, as a shell's >(…) and <(…) are.
	r, w, err := os.Pipe()
	Check(err)
	run(t, 0, "decoded", "decode", dir, "--out", named(w))
	Check(w.Close())
	run(t, 0, "encoded 1000 bytes", "encode", named(r), "--out", dir)
	Check(r.Close())
}

func TestAProofIsNeverTakenForData(t *testing.T) {
	file, dir, _ := randomFile(t, 1000)
	t.Chdir(t.TempDir())
	run(t, 0, "", "encode", file, "--out", dir, "--miscode", "0:100")
	if code, data, _ := pipe(t, nil, "decode", dir, "--out", "-"); code != exitFault || len(data) > 0 {
		t.Errorf("exit %d with %q", code, data)
	}
	run(t, 0, "valid proof", "verify", dir, pipedProof)
	_, proof, _ := pipe(t, nil, "decode", dir, "--out", "copy", "--proof", "-")
	if code, _, status := pipe(t, proof, "verify", dir, "-"); code != 0 {
		t.Error(status)
	}
}

func TestAnyCharacterInAPath(t *testing.T) {
	file, _, _ := randomFile(t, 1000)
	names := []string{"Grüße 日本", "-x", "100%s [a] $HOME 'q' #;&,=~{}", strings.Repeat("n", 255)}
	if runtime.GOOS == "linux" {
		names = append(names, "*?\"<>|:\\\n\t\xff", "-")
	}
	for _, name := range names {
		t.Chdir(t.TempDir())
		Check(os.Mkdir(name, 0o755))
		in, out := "./"+name+"/"+name, "./"+name+"/tree/"+name
		Check(os.WriteFile(in, Must(os.ReadFile(file)), 0o644))
		roundTrip(t, in, "./"+name+"/tree", out)
	}
}

func TestAnInterruptedEncodeKeepsTheEarlierTree(t *testing.T) {
	file, dir, _ := randomFile(t, 20_000)
	run(t, 0, "", "encode", file, "--out", dir)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if code, _ := execute(ctx, make([]byte, 20_000), io.Discard, "encode", "-", "--out", dir); code != 1 {
		t.Errorf("exit %d", code)
	}
	if files := Must(filepath.Glob(filepath.Join(dir, "*"))); len(files) != 3 {
		t.Errorf("it left %v", files)
	}
	requireDecodes(t, "the earlier tree", dir, Must(os.ReadFile(file)))
}
