package p2p

import (
	"bytes"
	"io"
	"testing"

	"github.com/spar-node/spar/internal/base/codec"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// FuzzReplies has a server write any bytes. An answer is within its limit and has one
// encoding, and nothing beyond the limit is read.
func FuzzReplies(f *testing.F) {
	f.Add([]byte{3, statusOK, 'o', 'k'})
	f.Add([]byte{3, statusRefused, 'n', 'o'})
	f.Add(codec.AppendBytes(nil, make([]byte, Inclusion.MaxReply+2)))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff})
	f.Fuzz(func(t *testing.T, data []byte) {
		server := bytes.NewReader(data)
		answer, err := transfer{struct {
			io.Reader
			io.Writer
		}{server, io.Discard}, func() {}}.exchange(t.Context(), Inclusion, nil)
		read := data[:len(data)-server.Len()]
		if len(answer) > Inclusion.MaxReply || len(read) > Inclusion.MaxReply+3 {
			t.Errorf("read %d bytes, for an answer of %d", len(read), len(answer))
		}
		var again bytes.Buffer
		if Check(transfer{&again, func() {}}.reply(answer, nil)); err == nil && !bytes.Equal(again.Bytes(), read) {
			t.Error("one reply has two encodings")
		}
	})
}
