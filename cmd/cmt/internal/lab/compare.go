package lab

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"

	"github.com/spar-node/spar/cmt"
)

const (
	confidence   = 0.99
	sampleTrials = 1000
)

// A Result is one scheme at one size. Zero means that the scheme has no such thing.
type Result struct {
	Scheme     string `json:"scheme"`
	Size       int    `json:"size"`
	SymbolSize int    `json:"symbol_size"`
	Header     int    `json:"header_bytes"`
	Proof      int    `json:"proof_bytes"`

	// What a light node fetches for 99% confidence, against a strong attacker and
	// against one who hides at random.
	StrongSamples int `json:"samples_strong"`
	StrongBytes   int `json:"sample_bytes_strong"`
	WeakSamples   int `json:"samples_weak"`
	WeakBytes     int `json:"sample_bytes_weak"`

	Build  float64 `json:"build_s"`
	Decode float64 `json:"decode_s"`
}

// Compare measures every scheme at one size.
func Compare(size int, tuned cmt.Params) ([]Result, error) {
	return compare(size, tuned, runsFor(8*size))
}

// fastestSquare returns the size of symbols, among those that a network can have, with which
// 2D-RS takes the least time to build and decode. Its samples and proofs grow with that size.
func fastestSquare(data []byte, runs int) (best int, err error) {
	least := math.Inf(1)
	for size := symbolSize; size <= 4096; size *= 2 {
		var r Result
		if err := r.measureTimes(scheme{commit: squareOf(size)}, data, rand.New(rand.NewPCG(1, 1)), runs); err != nil {
			return 0, err
		}
		if r.Build+r.Decode < least {
			best, least = size, r.Build+r.Decode
		}
	}
	return best, nil
}

func compare(size int, tuned cmt.Params, runs int) (results []Result, err error) {
	data := randomBlock(size)
	squareSymbols, err := fastestSquare(data, runs/3|1)
	if err != nil {
		return nil, err
	}
	for _, s := range schemes(squareSymbols, tuned) {
		r := Result{Scheme: s.name, Size: size}
		random := rand.New(rand.NewPCG(1, 1))
		times := func(s scheme, data []byte, random *rand.Rand) error { return r.measureTimes(s, data, random, runs) }
		for _, measure := range []func(scheme, []byte, *rand.Rand) error{r.measureSampling, r.measureProof, times} {
			runtime.GC() // so that only one coded block is ever held
			if err := measure(s, data, random); err != nil && !errors.Is(err, errNoCode) {
				return nil, fmt.Errorf("%s: %w", s.name, err)
			}
		}
		results = append(results, r)
	}
	return results, nil
}

func (r *Result) measureSampling(s scheme, data []byte, random *rand.Rand) error {
	b, err := s.commit(data, false)
	if err != nil {
		return err
	}
	total := 0
	for range sampleTrials {
		size, err := b.sample(random)
		if err != nil {
			return err
		}
		total += size
	}
	cost := func(hidden float64) (samples, bytes int) {
		samples = cmt.Params{UndecodableRatio: hidden}.Samples(confidence)
		return samples, min(samples*total/sampleTrials, len(data)) // or else it takes the block
	}
	strong, weak := b.hidden(random)
	r.Header, r.SymbolSize = b.headerBytes(), b.symbolBytes()
	r.StrongSamples, r.StrongBytes = cost(strong)
	r.WeakSamples, r.WeakBytes = cost(weak)
	return nil
}

func (r *Result) measureProof(s scheme, data []byte, _ *rand.Rand) error {
	b, err := s.commit(data, true)
	if err == nil {
		r.Proof, err = b.prove()
	}
	return err
}

func (r *Result) measureTimes(s scheme, data []byte, random *rand.Rand, runs int) error {
	var build, decode stopwatch
	for len(decode) < runs {
		runtime.GC()
		var b block
		if err := build.time(func() (err error) { b, err = s.commit(data, false); return err }); err != nil {
			return err
		}
		var decoded []byte
		decoder := b.erase(random)
		switch err := decode.time(func() (err error) { decoded, err = decoder(); return err }); {
		case errors.Is(err, errStuck):
			decode = decode[:len(decode)-1]
		case errors.Is(err, errNoCode):
			decode[len(decode)-1] = 0
		case err != nil || !bytes.HasPrefix(decoded, data):
			return errors.Join(errors.New("the block did not come back"), err)
		}
	}
	r.Build, r.Decode = build.median(), decode.median()
	return nil
}
