package e2e

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// An electrumClient speaks the protocol, and keeps the notifications that come between answers.
type electrumClient struct {
	t     testing.TB
	conn  net.Conn
	lines *bufio.Reader
	news  []string
}

func dialElectrum(t testing.TB, address string) *electrumClient {
	conn := Must(net.Dial("tcp", address))
	t.Cleanup(func() { _ = conn.Close() })
	return &electrumClient{t: t, conn: conn, lines: bufio.NewReader(conn)}
}

func (c *electrumClient) read() (string, error) {
	Check(c.conn.SetReadDeadline(time.Now().Add(5 * time.Minute))) // only ends a test that would hang
	line, err := c.lines.ReadString('\n')
	return strings.TrimSpace(line), err
}

func (c *electrumClient) exchange(line string) string {
	for Must(fmt.Fprintln(c.conn, line)); ; {
		if line = Must(c.read()); !strings.Contains(line, `"method"`) {
			return line
		}
		c.news = append(c.news, line)
	}
}

// call returns the result, or else the error.
func (c *electrumClient) call(method, params string) string {
	var reply struct{ Result, Error json.RawMessage }
	Check(json.Unmarshal([]byte(c.exchange(fmt.Sprintf(`{"id":1,"method":%q,"params":%s}`, method, params))), &reply))
	return string(reply.Result) + string(reply.Error)
}

func (c *electrumClient) expect(method, params, want string) {
	c.t.Helper()
	if got := c.call(method, params); got != want {
		c.t.Errorf("%s %s:\n got %s\nwant %s", method, params, got, want)
	}
}

// await drops the notifications up to the first that holds some text.
func (c *electrumClient) await(text string) {
	for {
		if len(c.news) == 0 {
			c.news = append(c.news, Must(c.read()))
		}
		line := c.news[0]
		if c.news = c.news[1:]; strings.Contains(line, text) {
			return
		}
	}
}

func scriptHash(script []byte) string { return chainhash.Hash(sha256.Sum256(script)).String() }

func statusOf(history string) string { return fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(history))) }

func mineTo(n *Node, script []byte, blocks int) (tip *chain.Entry) {
	for range blocks {
		tip = Must(n.Producer.Mine(context.Background(), script))
	}
	return tip
}

func TestTheElectrumProtocol(t *testing.T) {
	t.Parallel()
	for _, role := range []config.Role{config.Full, config.Light} {
		t.Run(string(role), func(t *testing.T) {
			inTurn(t)
			net, payee := New(t, QuickRegtest(t)), chaintest.Keys[1]
			full := net.Full(Electrum)
			first, server := mineTo(full, chaintest.Keys[0].Script, 1), full
			if role == config.Light {
				server = net.Light(To(full), Electrum)
			}
			c, script := dialElectrum(t, server.ElectrumAddress), fmt.Sprintf(`[%q]`, scriptHash(payee.Script))
			header := func(e *chain.Entry) string { return hex.EncodeToString(btcwire.AppendHeader(nil, &e.Bitcoin)) }
			c.expect("server.version", `["test",["1.2","1.4.2"]]`, fmt.Sprintf(`["SPAR %s","1.4"]`, config.Version()))
			c.expect("blockchain.headers.subscribe", `[]`, fmt.Sprintf(`{"height":1,"hex":%q}`, header(first)))
			c.expect("blockchain.scripthash.subscribe", script, `null`)

			reward := chaintest.Output(Must(full.Index.Header(first)).Coinbase, 0)
			pay := Must(wallet.Spend([]wallet.Coin{reward}, wire.NewTxOut(reward.Value-1000, payee.Script)))
			spend := Must(wallet.Spend([]wallet.Coin{chaintest.Output(pay, 0)}, wire.NewTxOut(7000, payee.Script), wire.NewTxOut(reward.Value-10_000, reward.Key.Script)))
			raw := func(tx *wire.MsgTx) string { return fmt.Sprintf(`"%x"`, btcwire.AppendTx(nil, tx)) }
			for _, tx := range []*wire.MsgTx{pay, spend} {
				c.expect("blockchain.transaction.broadcast", "["+raw(tx)+"]", fmt.Sprintf(`"%v"`, tx.TxHash()))
			}
			Eventually(t, "both are unconfirmed", func() bool { return strings.Count(c.call("blockchain.scripthash.get_mempool", script), `"fee"`) == 2 })
			for _, want := range []string{
				fmt.Sprintf(`{"tx_hash":"%v","height":0,"fee":1000}`, pay.TxHash()), fmt.Sprintf(`{"tx_hash":"%v","height":-1,"fee":2000}`, spend.TxHash()),
			} {
				if got := c.call("blockchain.scripthash.get_history", script); !strings.Contains(got, want) {
					t.Errorf("%s lacks %s", got, want)
				}
			}
			c.expect("blockchain.scripthash.get_balance", script, `{"confirmed":0,"unconfirmed":7000}`)
			if got := c.call("mempool.get_fee_histogram", `[]`); !strings.HasPrefix(got, "[[8.") {
				t.Errorf("the fee histogram is %s", got)
			}

			second := mineTo(full, reward.Key.Script, 1)
			c.await(header(second))
			c.await(statusOf(fmt.Sprintf("%v:2:%v:2:", pay.TxHash(), spend.TxHash())))
			c.expect("blockchain.scripthash.get_balance", script, `{"confirmed":7000,"unconfirmed":0}`)
			c.expect("blockchain.scripthash.listunspent", script, fmt.Sprintf(`[{"tx_hash":"%v","tx_pos":0,"height":2,"value":7000}]`, spend.TxHash()))
			c.expect("blockchain.transaction.get", fmt.Sprintf(`{"tx_hash":"%v"}`, spend.TxHash()), raw(spend))
			c.expect("blockchain.transaction.id_from_pos", `[2,1]`, fmt.Sprintf(`"%v"`, pay.TxHash()))
			var proof struct {
				Pos    int
				Merkle []chainhash.Hash
			}
			Check(json.Unmarshal([]byte(c.call("blockchain.transaction.get_merkle", fmt.Sprintf(`["%v",2]`, spend.TxHash()))), &proof))
			if !second.Includes(spend.TxHash(), &chain.Inclusion{Position: proof.Pos, Branch: proof.Merkle}) {
				t.Errorf("the Merkle proof %v is false", proof)
			}
			c.expect("blockchain.block.headers", `[1,5000]`, fmt.Sprintf(`{"count":2,"hex":"%s%s","max":2016}`, header(first), header(second)))
			root := chainhash.DoubleHashH(slices.Concat(first.Parent.Hash[:], first.Hash[:]))
			c.expect("blockchain.block.header", `[1,1]`, fmt.Sprintf(`{"header":%q,"branch":["%v"],"root":"%v"}`, header(first), first.Parent.Hash, root))
			c.expect("blockchain.relayfee", `[]`, `0.00001`)
			c.expect("blockchain.estimatefee", `[2]`, `0.00001`)
			c.expect("blockchain.scripthash.unsubscribe", script, `true`)

			// Only a full node has a transaction that no watched script has.
			coinbase := c.call("blockchain.transaction.get", fmt.Sprintf(`["%v"]`, reward.Point.Hash))
			if strings.Contains(coinbase, "no such transaction") != (role == config.Light) {
				t.Errorf("another's transaction is %s", coinbase)
			}
		})
	}
}

func TestElectrumNamesBadInput(t *testing.T) {
	inTurn(t)
	address := New(t, config.Regtest()).Full(Electrum).ElectrumAddress
	c, zeros := dialElectrum(t, address), strings.Repeat("0", 64)
	for _, bad := range [][3]string{
		{"server.nothing", `[]`, "unknown method"},
		{"server.version", `["x","1.5"]`, "unsupported protocol version"},
		{"server.ping", `7`, "array or an object"},
		{"blockchain.scripthash.subscribe", `["00"]`, "scripthash must be 64"},
		{"blockchain.scripthash.get_history", `[]`, "scripthash is missing"},
		{"blockchain.block.header", `[-1]`, "height must be"},
		{"blockchain.block.header", `[1]`, "above the tip"},
		{"blockchain.block.headers", `[0,1,4294967295]`, "above the tip"},
		{"blockchain.transaction.broadcast", `["zz"]`, "TX decode failed"},
		{"blockchain.transaction.get", `["` + zeros + `"]`, "no such transaction"},
		{"blockchain.transaction.get_merkle", `["` + zeros + `",0]`, "is not in the block"},
		{"blockchain.transaction.id_from_pos", `[0,1]`, "has 1 transactions"},
	} {
		if got := c.call(bad[0], bad[1]); !strings.Contains(got, bad[2]) {
			t.Errorf("%s %s: %s", bad[0], bad[1], got)
		}
	}
	const ping = `{"id":2,"method":"server.ping"}`
	if got := c.exchange(`[` + ping + `,{"method":"server.ping"},` + ping + `]`); got != `[{"jsonrpc":"2.0","id":2,"result":null},{"jsonrpc":"2.0","id":2,"result":null}]` {
		t.Errorf("a batch is answered with %s", got)
	}
	for line, cause := range map[string]string{"POST / HTTP/1.1": "must be JSON", `[]`: "a batch must", `[null]`: "with a method", strings.Repeat(" ", 1<<20): "a line may have"} {
		c := dialElectrum(t, address)
		Must(io.WriteString(c.conn, line))
		if len(line) < 1<<20 {
			Must(io.WriteString(c.conn, "\n"+ping+"\n"))
		}
		answer, _ := c.read()
		if _, err := c.read(); !strings.Contains(answer, cause) || err == nil {
			t.Errorf("%.20q is answered with %s, and then %v", line, answer, err)
		}
	}

	// The limit on scripts is the node's, and they are released with their wallet.
	subscribe := func(c *electrumClient, first int) string {
		var batch []string
		for i := range 250 {
			batch = append(batch, fmt.Sprintf(`{"id":0,"method":"blockchain.scripthash.subscribe","params":["%064x"]}`, first+i))
		}
		return c.exchange("[" + strings.Join(batch, ",") + "]")
	}
	for first := 0; first < 20_000; first += 250 {
		if got := subscribe(c, first); strings.Contains(got, "error") {
			t.Fatalf("at script %d: %.200s", first, got)
		}
	}
	other := dialElectrum(t, address)
	if got := subscribe(other, 20_000); !strings.Contains(got, "which is its limit") {
		t.Errorf("beyond the limit: %.200s", got)
	}
	Check(c.conn.Close())
	Eventually(t, "there is room again", func() bool { return !strings.Contains(subscribe(other, 20_000), "error") })
}
