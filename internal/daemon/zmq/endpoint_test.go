package zmq

import (
	"encoding/binary"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/go-zeromq/zmq4"
	"github.com/go-zeromq/zmq4/security/null"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func open(t testing.TB) *endpoint {
	e := Must(listen(t.Context(), "tcp://127.0.0.1:0"))
	t.Cleanup(func() { Check(e.close()) })
	return e
}

func dial(t *testing.T, e *endpoint) *net.TCPConn {
	socket := Must(net.Dial("tcp", strings.TrimPrefix(e.address, "tcp://")))
	t.Cleanup(func() { _ = socket.Close() })
	return socket.(*net.TCPConn)
}

// subscribe sends subscriptions, which start with 1, or with 0 to cancel, and waits until they hold.
func subscribe(t *testing.T, e *endpoint, requests ...string) *zmq4.Conn {
	conn := Must(zmq4.Open(dial(t, e), null.Security(), zmq4.Sub, nil, false, nil))
	for _, request := range requests {
		Check(conn.SendMsg(zmq4.NewMsgString(request)))
	}
	Check(conn.SendCmd(zmq4.CmdPing, []byte("\x00\x00token")))
	if pong := Must(conn.RecvCmd()); pong.Name != zmq4.CmdPong || string(pong.Body) != "token" {
		t.Fatalf("a ping is answered with %+v", pong)
	}
	return conn
}

func receive(conn *zmq4.Conn) (Topic, uint32) {
	frames := Must(conn.RecvMsg()).Frames
	return Topic(frames[0]), binary.LittleEndian.Uint32(frames[2])
}

func TestSubscriptionsArePrefixes(t *testing.T) {
	for requests, want := range map[string][]Topic{
		"\x01": topics, "\x01raw": {RawBlock, RawTx}, "\x01rawtx \x01hashtx \x01rawt \x01rawtxs \x01sequence": {HashTx, RawTx}, "\x01hash \x01rawtx \x00hash": {RawTx},
	} {
		e := open(t)
		conn := subscribe(t, e, strings.Split(requests, " ")...)
		for _, topic := range topics {
			e.send(message{topic: topic})
		}
		var got []Topic
		for !slices.Contains(got, RawTx) {
			topic, _ := receive(conn)
			got = append(got, topic)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q brings %v", requests, got)
		}
	}
}

func TestASubscriberThatStopsReadingCostsOnlyItself(t *testing.T) {
	e, body := open(t), make([]byte, 1<<20)
	stalled, prompt := subscribe(t, e, "\x01"), subscribe(t, e, "\x01")
	held := func() int {
		e.mu.Lock()
		defer e.mu.Unlock()
		return e.bytes
	}
	const count = 2 * backlogBytes >> 20
	for sequence := range uint32(count) {
		e.send(message{RawBlock, body, sequence})
		if _, got := receive(prompt); got != sequence || held() > backlogBytes {
			t.Fatalf("the prompt one has %d for %d, and %d bytes are held", got, sequence, held())
		}
	}
	if held() != backlogBytes {
		t.Errorf("%d bytes are held for the stalled one", held())
	}
	var got []uint32
	for !slices.Contains(got, count-1) {
		_, sequence := receive(stalled)
		got = append(got, sequence)
	}
	if len(got) == count || len(got) < count/2 || !slices.IsSorted(got) || held() != 0 {
		t.Errorf("the stalled one has %v, and %d bytes are held", got, held())
	}
}

// FuzzSubscriber sends any bytes after a greeting. Each seed but the first two panics zmq4's own socket.
func FuzzSubscriber(f *testing.F) {
	const ready = "\x04\x19\x05READY\x0bSocket-Type\x00\x00\x00\x03SUB"
	const huge = "\x02\x7f\xff\xff\xff\xff\xff\xff\xff"
	for _, seed := range []string{ready + "\x00\x01\x01\x04\x05\x04PING", ready + "\x00\x00\x01\x00", ready + huge, huge, strings.Replace(ready, "SUB", "BUS", 1), "\x04\x08\x05READY\x01a"} {
		f.Add([]byte(seed))
	}
	greeting := make([]byte, greetingSize)
	copy(greeting, "\xff\x00\x00\x00\x00\x00\x00\x00\x00\x7f\x03\x00NULL")
	e := open(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		socket := dial(t, e)
		_, _ = socket.Write(slices.Concat(greeting, data)) // the endpoint may hang up at any point
		_ = socket.CloseWrite()
		_, _ = io.Copy(io.Discard, socket)
		conn := subscribe(t, e, "\x01")
		e.send(message{HashTx, nil, 7})
		if _, sequence := receive(conn); sequence != 7 {
			t.Errorf("the next subscriber gets %d", sequence)
		}
	})
}
