// Package samplemsg defines the messages that carry samples between nodes.
package samplemsg

import (
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

const (
	// MaxBatch is the most samples in one message.
	MaxBatch = 128

	maxQuerySize  = 64
	maxSampleSize = 7 << 10
)

// A Request asks for one sample of one block.
type Request struct {
	Block chainhash.Hash
	Query cmt.Query
}

// appendQuery appends a length-prefixed query.
func appendQuery(b []byte, q cmt.Query) []byte { return codec.AppendBytes(b, q.Bytes()) }

// readQuery reads what appendQuery wrote.
func readQuery(r *codec.Reader) cmt.Query {
	q, err := cmt.ParseQuery(r.Bytes(maxQuerySize))
	if err != nil {
		r.Fail(err.Error())
	}
	return q
}

func (q Request) append(b []byte) []byte { return appendQuery(append(b, q.Block[:]...), q.Query) }

func readRequest(r *codec.Reader) Request { return Request{r.Hash(), readQuery(r)} }

// EncodeRequests encodes a request of the samples protocol.
func EncodeRequests(requests ...Request) []byte {
	b := codec.AppendInt(nil, len(requests))
	for _, q := range requests {
		b = q.append(b)
	}
	return b
}

// ParseRequests decodes what EncodeRequests wrote.
func ParseRequests(data []byte) ([]Request, error) {
	r := codec.NewReader("sample request", data)
	requests := codec.List(r, MaxBatch, func() Request { return readRequest(r) })
	return requests, r.Finish()
}

// EncodeReply encodes the answers to requests. An empty sample is a refusal.
func EncodeReply(samples []cmt.Sample) []byte { return codec.AppendStrings(nil, samples) }

// ParseReply decodes the answers to count requests. They are not yet verified.
func ParseReply(data []byte, count int) ([][]byte, error) {
	r := codec.NewReader("sample reply", data)
	samples := r.Strings(count, maxSampleSize)
	if len(samples) != count {
		r.Fail(fmt.Sprintf("%d answers to %d requests", len(samples), count))
	}
	return samples, r.Finish()
}

// An Answer is a sample with the request that it answers.
type Answer struct {
	Request
	Sample cmt.Sample
}

// EncodeAnswers encodes samples that are forwarded or gossiped.
func EncodeAnswers(answers ...Answer) []byte {
	b := codec.AppendInt(nil, len(answers))
	for _, a := range answers {
		b = codec.AppendBytes(a.append(b), a.Sample)
	}
	return b
}

// ParseAnswers decodes what EncodeAnswers wrote.
func ParseAnswers(data []byte) ([]Answer, error) {
	r := codec.NewReader("forwarded samples", data)
	answers := codec.List(r, MaxBatch, func() Answer { return Answer{readRequest(r), r.Bytes(maxSampleSize)} })
	return answers, r.Finish()
}

// Size returns about how many bytes a sample of a block takes in a message.
func Size(layers []cmt.Layer) int {
	const framing = 64 // the block's hash, the query and lengths
	size := framing + layers[0].SymbolSize
	for _, layer := range layers[1:] {
		size += 2 * layer.SymbolSize // sibling hashes, and a parity symbol
	}
	return size
}
