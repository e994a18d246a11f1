package e2e

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/daemon/api"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// web makes one HTTP request. Headers come as name and value in turn.
func web(t *testing.T, method, url, body string, headers ...string) (int, string) {
	request := Must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	reply := Must(new(http.Client).Do(request)) //nolint:bodyclose // closed below
	defer func() { _ = reply.Body.Close() }()
	return reply.StatusCode, string(Must(io.ReadAll(reply.Body)))
}

func TestTheDialectOfBitcoinCore(t *testing.T) {
	inTurn(t)
	d := spawn(t, "full", withPassword...)
	url, payee, zeros := "http://u:p@"+d.Client.Address, d.ctl("getnewaddress"), strings.Repeat("0", 64)
	for _, c := range []struct {
		request string
		status  int
		reply   string
	}{
		{`{"id":7,"method":"getblockcount"}`, 200, `{"result":0,"error":null,"id":7}`},
		{`{"jsonrpc":"2.0","id":"a","method":"getblockhash","params":{"height":0}}`, 200, `{"jsonrpc":"2.0","result":"0f9188f1`},
		{`{"jsonrpc":"2.0","id":1,"method":"nope"}`, 200, `{"jsonrpc":"2.0","error":{"code":-32601`},
		{`{"jsonrpc":"2.0","method":"uptime"}`, 204, ``},
		{`[{"id":1,"method":"getblockcount"},5]`, 200, `"id":1},{"result":null,"error":{"code":-32600`},
		{`{"method":"nope"}`, 404, `-32601`},
		{`{"method":`, 500, `-32700`},
		{`{"params":[]}`, 400, `-32600`},
		{`{"method":"getblockhash"}`, 500, `"code":-1,"message":"missing parameter height`},
		{`{"method":"getblockhash","params":[0,0]}`, 500, `"code":-1,`},
		{`{"method":"getblockhash","params":["0"]}`, 500, `"code":-3,`},
		{`{"method":"getblockhash","params":[-1]}`, 500, `"code":-8,`},
		{`{"method":"getblockhash","params":{"heigth":0}}`, 500, `Unknown named parameter heigth`},
		{`{"method":"getblock","params":["abc"]}`, 500, `"code":-8,`},
		{`{"method":"getblock","params":["` + zeros + `"]}`, 500, `"code":-5,`},
		{`{"method":"sendrawtransaction","params":["00"]}`, 500, `"code":-22,`},
		{`{"method":"sendtoaddress","params":["1BoatSLRHtKNngkdXEeobR76b53LETtpyT",1]}`, 500, `"code":-5,`},
		{`{"method":"sendtoaddress","params":["` + payee + `",0.123456789]}`, 500, `"code":-3,`},
		{`{"method":"sendtoaddress","params":["` + payee + `",1e999999999]}`, 500, `"code":-3,`},
		{`{"method":"sendtoaddress","params":["` + payee + `","0.1"]}`, 500, `"code":-6,`},
		{`{"method":"generatebadblock","params":["withhold"]}`, 404, `--allow-misbehavior`},
		{strings.Repeat(" ", 16<<20+1), 413, `above`},
	} {
		if status, reply := web(t, "POST", url, c.request); status != c.status || !strings.Contains(reply, c.reply) {
			t.Errorf("%.90s: %d %s", c.request, status, reply)
		}
	}
	for _, credentials := range []string{"", "u:wrong@", "__cookie__:@"} {
		if status, _ := web(t, "POST", "http://"+credentials+d.Client.Address, `{"method":"stop"}`); status != http.StatusUnauthorized {
			t.Errorf("credentials %q: %d", credentials, status)
		}
	}
	if status, _ := web(t, "POST", url, `{"method":"stop"}`, "Sec-Fetch-Site", "cross-site"); status != http.StatusForbidden {
		t.Errorf("a cross-site call: %d", status)
	}
}

func TestTxOutProofsAndWhatALightNodeLacks(t *testing.T) {
	inTurn(t)
	full := spawn(t, "full")
	light := spawn(t, "light", "--connect", full.Address)
	full.mine(101)
	for range 10 {
		call[string](full, "sendtoaddress", call[string](full, "getnewaddress"), 1)
	}
	tip := full.mine(1)
	awaitTip(t, tip, light)
	txids := call[api.Block[string]](full, "getblock", tip).Txs
	for _, wanted := range [][]string{txids[:1], txids[10:], txids[3:6], txids} {
		proof := Must(hex.DecodeString(call[string](full, "gettxoutproof", wanted)))
		Check(new(wire.MsgMerkleBlock).BtcDecode(bytes.NewReader(proof), wire.ProtocolVersion, wire.BaseEncoding))
		if got := call[[]string](light, "verifytxoutproof", hex.EncodeToString(proof)); !slices.Equal(got, wanted) {
			t.Errorf("proved %v, want %v", got, wanted)
		}
		proof[100] ^= 1
		if got := call[[]string](light, "verifytxoutproof", hex.EncodeToString(proof)); len(got) > 0 {
			t.Errorf("a changed proof proves %v", got)
		}
	}
	if _, stderr := run(t, 1, "sparctl", "--datadir", light.Dir, "getblocktemplate"); !strings.Contains(stderr, "needs a full node") {
		t.Error(stderr)
	}

	// The reference lists every method.
	var reference string
	for _, page := range []string{"rpc.md", "wallet.md"} {
		reference += string(Must(os.ReadFile(filepath.Join(Root(), "docs", page))))
	}
	for usage := range strings.Lines(light.ctl("help") + "\n" + spawn(t, "full", "--allow-misbehavior").ctl("help")) {
		if !strings.Contains(reference, "`"+strings.TrimSpace(usage)+"`") {
			t.Errorf("docs/rpc.md lacks %s", usage)
		}
	}
}

func TestSparctlNeedsNoFlags(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	if _, stderr := run(t, 1, "sparctl", "getblockcount"); !strings.Contains(stderr, "no running node") {
		t.Error(stderr)
	}
	Check(os.MkdirAll(filepath.Join(home, ".spar", "regtest"), 0o700))
	for _, role := range []string{"full", "light"} {
		d := spawnIn(t, filepath.Join(home, ".spar", "regtest", role), role)
		if stdout, _ := run(t, 0, "sparctl", "getnodeinfo"); !strings.Contains(stdout, `"role": "`+role) {
			t.Error(stdout)
		}
		d.Kill() // which leaves its files behind
	}
}

func TestSparctlAsBitcoinCli(t *testing.T) {
	inTurn(t)
	d := spawn(t, "full")
	d.ctl("-regtest", "-named", "createwallet", "wallet_name=2026")
	for _, c := range [][2]string{
		{"-generate 2", `"blocks": [`},
		{"-getinfo", "Chain: regtest\nBlocks: 2\n"},
		{"-rpcwallet=2026 -getinfo", "Wallet: 2026\nBalance: 0.00000000\n"},
		{"getnewaddress 2026", "bcrt1q"},
		{"decodescript 51", `"asm": "1"`},
		{"getnetworkhashps -1 0", "0"},
		{"getblockstats 2 [\"txs\"]", `"txs": 1`},
	} {
		if got := d.ctl(strings.Fields(c[0])...); !strings.Contains(got, c[1]) {
			t.Errorf("%s: %s", c[0], got)
		}
	}
}

func TestMonitoring(t *testing.T) {
	t.Parallel()
	full := spawn(t, "full", "--allow-misbehavior")
	light := spawn(t, "light", "--connect", full.Address, "--logformat", "json", "--download-below", "0")
	health := func(status int, words string) {
		t.Helper()
		Eventually(t, "/healthz says "+words, func() bool {
			got, body := web(t, "GET", "http://"+light.Client.Address+"/healthz", "")
			return got == status && strings.Contains(body, words)
		})
	}
	awaitTip(t, full.mine(101), light)
	health(200, `"healthy":true`)
	withheld := full.ctl("generatebadblock", "withhold")
	health(503, "pending")
	full.ctl("releaseblock", withheld)
	health(200, `"healthy":true`)
	if _, metrics := web(t, "GET", "http://"+light.Client.Address+"/metrics", ""); !strings.Contains(metrics, "\nspar_height 102\n") || !strings.Contains(metrics, "\nspar_samples_total 35\n") ||
		!strings.Contains(metrics, `spar_traffic_bytes{purpose="samples"}`) {
		t.Error(metrics)
	}
	full.Kill()
	health(503, "no full peer")
	for line := range bytes.Lines(Must(os.ReadFile(light.LogPath()))) {
		if !json.Valid(line) {
			t.Errorf("not JSON: %s", line)
		}
	}
}
