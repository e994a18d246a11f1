package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// FuzzElectrum sends any bytes as one session, which must answer in lines of JSON and then end.
func FuzzElectrum(f *testing.F) {
	nodes := New(f, config.Regtest())
	nodes.Quiet = true
	full := nodes.Full(Electrum)
	tip, script := mineTo(full, chaintest.Keys[0].Script, 3), scriptHash(chaintest.Keys[0].Script)
	for _, seed := range [][2]string{
		{"server.version", `["x",["1.2","1.4"]]`},
		{"blockchain.headers.subscribe", `null`},
		{"blockchain.block.headers", `[1,2,3]`},
		{"blockchain.estimatefee", `{"number":2}`},
		{"blockchain.scripthash.subscribe", `["` + script + `"]`},
		{"blockchain.scripthash.listunspent", `{"scripthash":"` + script + `"}`},
		{"blockchain.transaction.broadcast", `["02000000"]`},
		{"blockchain.transaction.get", `["` + tip.Bitcoin.MerkleRoot.String() + `",false]`},
		{"blockchain.transaction.get_merkle", `["` + tip.Bitcoin.MerkleRoot.String() + `",3]`},
		{"blockchain.transaction.id_from_pos", `[2,0,true]`},
	} {
		f.Add(fmt.Appendf(nil, `{"id":1,"method":%q,"params":%s}`+"\n"+`[{"id":"a","method":%[1]q,"params":%s},{"method":%[1]q}]`, seed[0], seed[1]))
	}
	f.Fuzz(func(t *testing.T, sent []byte) {
		conn := dialElectrum(t, full.ElectrumAddress).conn.(*net.TCPConn)
		Check(conn.SetDeadline(time.Now().Add(time.Minute)))
		go func() {
			_, _ = conn.Write(sent) // the node may hang up first
			_ = conn.CloseWrite()
		}()
		answers, err := io.ReadAll(conn)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the session does not end")
		} else if err != nil {
			return // a reset, which may cut a line
		}
		for line := range bytes.Lines(answers) {
			if !json.Valid(line) || !bytes.HasSuffix(line, []byte("\n")) {
				t.Errorf("an answer is %q", line)
			}
		}
	})
}
