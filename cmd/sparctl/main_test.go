package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/internal/daemon/rpc"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// serve runs a real RPC server with a few small methods. It returns its port, and the function
// that makes it known in a directory.
func serve(t *testing.T, network string) (port string, advertise func(dir string)) {
	m := rpc.NewMethods()
	rpc.Add(m, "uptime", "", rpc.Getter(func() int { return 1 }))
	rpc.Add(m, "getnodeinfo", "", rpc.Getter(func() map[string]string { return map[string]string{"network": network} }))
	rpc.Add(m, "echo", "", func(ctx context.Context, p struct {
		Label string `json:"label"`
		Count int    `json:"count,omitempty" alias:"n"`
		List  []bool `json:"list,omitempty"`
	},
	) (string, error) {
		wallet, named := rpc.Wallet(ctx)
		return fmt.Sprintf("%s|%d|%v|%s|%v", p.Label, p.Count, p.List, wallet, named), nil
	})
	server := httptest.NewUnstartedServer(nil)
	address, private := server.Listener.Addr().String(), t.TempDir()
	mux := http.NewServeMux() // which tidies paths, as a node's does
	mux.Handle("POST /", rpc.Authenticate(m, Must(rpc.Advertise(private, address)), "u:p"))
	server.Config.Handler = mux
	server.Start()
	t.Cleanup(server.Close)
	return address[strings.LastIndex(address, ":")+1:], func(dir string) { Check(os.CopyFS(dir, os.DirFS(private))) }
}

func execute(t *testing.T, input string, output io.Writer, args ...string) (code int, complaint string) {
	var errs strings.Builder
	root := newCommand(args)
	root.SetIn(strings.NewReader(input))
	root.SetOut(output)
	root.SetErr(&errs)
	return cli.Execute(t.Context(), root), errs.String()
}

func setHome(t *testing.T) string {
	home := filepath.Join(t.TempDir(), "a [b] {c} %d é")
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	return home
}

func TestTheHabitsOfBitcoinCli(t *testing.T) {
	dir, elsewhere := filepath.Join(setHome(t), ".spar", "regtest", "full"), t.TempDir()
	port, advertise := serve(t, "regtest")
	advertise(dir)
	_, advertise = serve(t, "mine")
	advertise(elsewhere)
	long := strings.Repeat("ab", 1<<20)
	for _, c := range []struct {
		line, input string
		code        int
		want        string
	}{
		{"echo 2026 -1 [true]", "", 0, "2026|-1|[true]||false"},
		{"echo null null", "", 0, "null|0|"},
		{`echo "quoted"`, "", 0, "quoted|0|"},
		{"echo -label", "", 0, "-label|"},
		{"-- echo --named", "", 0, "--named|"},
		{"-regtest -rpcwait -rpcwallet=a/b?#% echo x", "", 0, "|a/b?#%|true"},
		{"-rpcwallet=.. echo x", "", 0, "|..|true"},
		{"--rpcwallet= echo x", "", 0, "||true"},
		{"-named echo n=3 label=1=2", "", 0, "1=2|3|"},
		{"--named echo 51 list=[false]", "", 0, "51|0|[false]"},
		{"-named echo x label=y", "", 1, "specified twice"},
		{"-stdin echo", long + "\r\n7", 0, long + "|7|"},
		{"-stdin", "echo\n\n7\n", 0, "|7|"},
		{"-rpcport=PORT echo x", "", 0, "x|"},
		{"-rpcconnect=localhost -rpcport PORT echo x", "", 0, "x|"},
		{"echo x --rpcconnect 127.0.0.1:PORT --rpcuser u --rpcpass p", "", 0, "x|"},
		{"-rpcport=PORT -rpcuser=u -rpcpassword=p echo x", "", 0, "x|"},
		{"-rpcport=PORT -rpcuser=u -stdinrpcpass -stdin echo", "p\nx\n", 0, "x|"},
		{"-rpcwait -rpcport=PORT -rpcuser=u -rpcpassword=wrong echo x", "", 1, "credentials"},
		{"-datadir=ELSEWHERE echo x", "", 0, "x|"},
		{"-datadir=ELSEWHERE -regtest echo x", "", 1, "on the network mine"},
		{"-datadir=ELSEWHERE/none -rpcuser=u -rpcpass=p echo x", "", 1, "no node is running"},
		{"--network=mine echo x", "", 1, "no running node"},
		{"echo x y", "", 1, "count: JSON value of type string is not of expected type number"},
		{"nope 1", "", 1, "Method not found"},
		{"", "", 2, "missing argument METHOD"},
		{"-testnet echo", "", 2, "unknown flag: --testnet"},
		{"echo -datadir", "", 2, "needs an argument"},
		{"-rpcport=65536 echo", "", 2, "65536"},
		{"-getinfo help", "", 2, "takes no arguments"},
		{"-generate 0", "", 2, "greater than zero"},
		{"-generate -1", "", 2, "greater than zero"},
		{"-help", "", 0, "--rpcwallet"},
		{"-version", "", 0, "sparctl version"},
		{"__complete ec", "", 0, "echo\n"},
	} {
		args := strings.Fields(c.line)
		for i := range args {
			args[i] = strings.NewReplacer("PORT", port, "ELSEWHERE", elsewhere).Replace(args[i])
		}
		var out strings.Builder
		if code, complaint := execute(t, c.input, &out, args...); code != c.code || !strings.Contains(out.String()+complaint, c.want) {
			t.Errorf("%s: exit %d: %.200s%s", c.line, code, &out, complaint)
		}
	}
}

func TestTheEnvironmentNamesAWallet(t *testing.T) {
	dir := t.TempDir()
	_, advertise := serve(t, "regtest")
	advertise(dir)
	t.Setenv("SPAR_RPCWALLET", "ann")
	var out strings.Builder
	if _, complaint := execute(t, "", &out, "-datadir", dir, "echo", "x"); !strings.Contains(out.String(), "|ann|true") {
		t.Errorf("%s%s", &out, complaint)
	}
}

func TestWaitingForTheNode(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "node")
	_, advertise := serve(t, "regtest")
	if code, _ := execute(t, "", io.Discard, "-datadir", dir, "uptime"); code != 1 {
		t.Fatalf("exit %d without a node", code)
	}
	done := make(chan struct{})
	time.AfterFunc(50*time.Millisecond, func() {
		advertise(dir)
		close(done)
	})
	if code, complaint := execute(t, "", io.Discard, "-rpcwait", "-datadir", dir, "uptime"); code != 0 {
		t.Error(complaint)
	}
	<-done
}

func TestOutputThatCannotBeWritten(t *testing.T) {
	dir := t.TempDir()
	_, advertise := serve(t, "regtest")
	advertise(dir)
	reader, writer, err := os.Pipe()
	Check(err)
	Check(reader.Close())
	if code, complaint := execute(t, "", writer, "-datadir", dir, "help"); code != 0 || complaint != "" {
		t.Errorf("a closed pipe: exit %d: %s", code, complaint)
	}
	Check(writer.Close())
	if code, _ := execute(t, "", writer, "-datadir", dir, "help"); code != 1 {
		t.Errorf("a lost result: exit %d", code)
	}
}
