package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A busyChain has blocks of 100 kB. Each transaction has the size of a common payment, and
// spends one script and pays two that are used nowhere else, except for ten that pay one wallet.
type busyChain struct {
	*Node
	file   string // of its network
	bytes  int
	wallet [200][]byte
}

// lock returns a script that needs no signature, and the output script that commits to it.
func lock(serial int) (script, output []byte) {
	script = Must(txscript.NewScriptBuilder().AddData(fmt.Appendf(nil, "%075d", serial)).Script())
	sum := sha256.Sum256(script)
	return script, append([]byte{txscript.OP_0, txscript.OP_DATA_32}, sum[:]...)
}

func newBusyChain(t testing.TB, blocks int) *busyChain {
	const perBlock = 462
	c := &busyChain{file: filepath.Join(t.TempDir(), "busy.toml")}
	Check(os.WriteFile(c.file, []byte("name = 'busy'\ngenesis = 'regtest'\nretarget-blocks = 100000\ncoinbase-maturity = 1\nprivate-addresses = true"), 0o600))
	c.Node = New(t, Must(config.LoadNetwork(c.file))).Full()
	c.Index.Network().SampleWindow *= 5 // as the daemon reads it
	for i := range c.wallet {
		_, c.wallet[i] = lock(-1 - i)
	}
	script, output := lock(0)
	coinbase := Must(c.Index.Header(mineTo(c.Node, output, 1))).Coinbase
	point, value := wire.OutPoint{Hash: coinbase.TxHash()}, coinbase.TxOut[0].Value
	builder := &chaintest.Chain{Index: c.Index, Ledger: c.Full.Ledger}
	for height, serial := 0, 0; height < blocks; height++ {
		txs := make([]*wire.MsgTx, perBlock)
		for i := range txs {
			txs[i] = &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{wire.NewTxIn(&wire.OutPoint{}, nil, wire.TxWitness{script})}}
			_, paid := lock(serial + 1)
			if every := blocks / 10; i == 0 && height%every == 0 {
				paid = c.wallet[20*(height/every)+19]
			}
			serial, value = serial+2, value-1000
			txs[i].TxIn[0].PreviousOutPoint = point
			script, output = lock(serial)
			txs[i].TxOut = []*wire.TxOut{wire.NewTxOut(value, output), wire.NewTxOut(1000, paid)}
			point = wire.OutPoint{Hash: txs[i].TxHash()}
			c.bytes += txs[i].SerializeSize()
		}
		builder.Mine(c.Index.Tip(), txs...)
	}
	c.Full.Advertise(c.Index.Tip())
	Must(c.Source.Filters(t.Context(), []*chain.Entry{c.Index.Tip()}))
	return c
}

// restore has a new light node take the chain on trust, and then measures a wallet that finds its
// addresses twenty at a time, as one with a gap limit does.
func (c *busyChain) restore(t testing.TB) (took time.Duration, bytes int64, peak int) {
	tip := c.Index.Tip().Hash.String()
	d := spawn(t, "light", "--network", c.file, "--connect", c.Address(), "--trust", tip, "--electrum", "127.0.0.1:0")
	defer d.Kill()
	awaitTip(t, tip, d)
	traffic := func() int64 {
		totals := call[api.NetTotals](d, "getnettotals")
		return totals.Received + totals.Sent
	}
	before, start, client := traffic(), time.Now(), dialElectrum(t, Must(d.Info(t.Context())).Electrum)
	for wave := range slices.Chunk(c.wallet[:], 20) {
		var batch []string
		for _, script := range wave {
			batch = append(batch, fmt.Sprintf(`{"id":0,"method":"blockchain.scripthash.get_balance","params":[%q]}`, scriptHash(script)))
		}
		if got := client.exchange("[" + strings.Join(batch, ",") + "]"); strings.Count(got, `"confirmed":1000,`) != 1 || strings.Count(got, `"confirmed":0,`) != 19 {
			t.Fatalf("the balances are %s", got)
		}
	}
	return time.Since(start), traffic() - before, peakMemory(t, d)
}

func TestARestoreFetchesEachFilterAndItsOwnBlocksOnce(t *testing.T) {
	inTurn(t)
	const blocks = 20
	c := newBusyChain(t, blocks)
	own := 10 * c.Index.Tip().PayloadSize
	if _, bytes, _ := c.restore(t); int(bytes) < own || int(bytes) > own+own/10+c.bytes/20 {
		t.Errorf("it took %d bytes, for payloads of %d in a chain of %d", bytes, own, c.bytes)
	}
}

func BenchmarkRestore(b *testing.B) {
	short, long := newBusyChain(b, 100), newBusyChain(b, 1000)
	for b.Loop() {
		shortTime, _, _ := short.restore(b)
		longTime, bytes, peak := long.restore(b)
		b.ReportMetric(longTime.Seconds(), "s")
		b.ReportMetric(longTime.Seconds()/shortTime.Seconds(), "x-tenth")
		b.ReportMetric(100*float64(bytes)/float64(long.bytes), "%-of-chain")
		b.ReportMetric(float64(long.bytes)/1e6, "chain-MB")
		b.ReportMetric(float64(peak>>20), "peak-MiB")
	}
}
