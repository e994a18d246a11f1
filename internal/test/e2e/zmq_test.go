package e2e

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A subscriber is libzmq, through Python. It hears of a hash and then of the bytes.
type subscriber struct {
	t        *testing.T
	lines    chan string
	sequence map[string]int // the next of each topic
}

func newSubscriber(t *testing.T, endpoint string) *subscriber {
	const python = "/usr/bin/python3" // the one that sees Debian's packages
	Need(t, exec.CommandContext(t.Context(), python, "-c", "import zmq").Run())
	cmd := exec.CommandContext(t.Context(), python, "testdata/subscriber.py", endpoint)
	cmd.Stderr = os.Stderr
	output := bufio.NewScanner(Must(cmd.StdoutPipe()))
	Check(cmd.Start())
	s := &subscriber{t, make(chan string), map[string]int{}}
	go func() {
		defer close(s.lines)
		for output.Scan() {
			s.lines <- output.Text()
		}
	}()
	t.Cleanup(func() {
		for range s.lines { // until the context has killed it
		}
		_ = cmd.Wait()
	})
	return s
}

func (s *subscriber) parse(line string) (topic, body string) {
	s.t.Helper()
	var sequence int
	if _, err := fmt.Sscan(line, &topic, &sequence, &body); err != nil {
		s.t.Fatalf("the subscriber says %q: %v", line, err)
	}
	if want, known := s.sequence[topic]; known && sequence != want {
		s.t.Errorf("%s has the number %d in place of %d", topic, sequence, want)
	}
	s.sequence[topic] = sequence + 1
	return topic, body
}

// expect reads one event for each of some texts, such as "tx ID" or "block HASH".
func (s *subscriber) expect(events ...string) {
	s.t.Helper()
	for i, event := range events {
		kind, id, _ := strings.Cut(event, " ")
		hashTopic, hash := s.parse(<-s.lines)
		rawTopic, raw := s.parse(<-s.lines)
		if hashTopic != "hash"+kind || hash != id || rawTopic != "raw"+kind {
			s.t.Fatalf("event %d of %q is %s %s, and then %s", i, events, hashTopic, hash, rawTopic)
		}
		var tx *wire.MsgTx
		if data := Must(hex.DecodeString(raw)); kind == "tx" {
			parsed := Must(btcutil.NewTxFromBytes(data))
			tx, hash = parsed.MsgTx(), parsed.Hash().String()
		} else {
			block := Must(btcutil.NewBlockFromBytes(data))
			tx, hash = block.MsgBlock().Transactions[len(block.Transactions())-1], block.Hash().String()
		}
		if coinbase := tx.TxIn[0].PreviousOutPoint.Index == wire.MaxPrevOutIndex; hash != id || !coinbase && !tx.HasWitness() {
			s.t.Errorf("the bytes of %s are %s", event, raw)
		}
	}
}

func TestPythonGetsTheNotifications(t *testing.T) {
	inTurn(t)
	net := New(t, QuickRegtest(t))
	const anyPort = "tcp://127.0.0.1:0"
	full, rival := net.Full(func(s *config.Settings) {
		s.ZMQPubHashBlock, s.ZMQPubHashTx, s.ZMQPubRawBlock, s.ZMQPubRawTx = anyPort, anyPort, anyPort, anyPort
	}), net.Full()
	listed := Must(Call[[]struct{ Type, Address string }](full, "getzmqnotifications"))
	if len(listed) != 4 || listed[0].Type != "pubhashblock" || listed[0].Address != listed[3].Address {
		t.Fatalf("it lists %v", listed)
	}
	txs := func(n *Node, blocks ...*chain.Entry) (events []string) {
		for _, e := range blocks {
			for _, tx := range Must(n.Full.Ledger.Block(e)).Transactions {
				events = append(events, "tx "+tx.TxID())
			}
		}
		return events
	}
	tip := func(e *chain.Entry) string { return "block " + e.Hash.String() }

	// A subscriber cannot tell when it has joined, except by hearing something.
	s := newSubscriber(t, listed[0].Address)
	for heard := false; !heard; {
		select {
		case line := <-s.lines:
			s.parse(line)
			heard = true
		case <-time.After(200 * time.Millisecond):
			full.Mine(1)
		}
	}
	base := full.Mine(2)
	for topic, body := s.parse(<-s.lines); topic != "hashblock" || body != base.Hash.String(); {
		topic, body = s.parse(<-s.lines)
	}
	if s.parse(<-s.lines); s.sequence["rawblock"] != int(base.Height) {
		t.Errorf("%d blocks have the numbers up to %d", base.Height, s.sequence["rawblock"]-1)
	}
	rival.Connect(full)
	net.AwaitTip(base, rival)
	Check(rival.Host.RemovePeer(full.Host.ID()))

	paying := full.MinePaying(1)
	last, payment := full.Mine(1), txs(full, paying)[1]
	s.expect(slices.Concat([]string{payment}, txs(full, paying), []string{tip(paying)}, txs(full, last), []string{tip(last)})...)

	// Of a reorganisation only the new tip is told, but every transaction that leaves or joins.
	won := rival.Mine(3)
	rival.Connect(full)
	s.expect(slices.Concat(txs(full, last, paying), txs(rival, won.Path(base.Height+1, 3)...), []string{tip(won), payment})...)

	// A tip that falls back is not told.
	next := full.Mine(1)
	s.expect(append(txs(full, next), tip(next))...)
	undone := txs(full, next)
	Check(full.Full.Invalidate(next))
	s.expect(append(undone, payment)...)
}

func TestATakenZeroMQPortIsNamed(t *testing.T) {
	inTurn(t)
	taken := "tcp://" + New(t, config.Regtest()).Light().RPCAddress
	_, stderr := run(t, 1, "spard", "full", "--datadir", t.TempDir(), "--listen", "127.0.0.1:0", "--rpclisten", "127.0.0.1:0",
		"--zmqpubhashblock", "tcp://127.0.0.1:0", "--zmqpubrawtx", taken)
	if !strings.Contains(stderr, "--zmqpubrawtx: listen") {
		t.Error(stderr)
	}
}
