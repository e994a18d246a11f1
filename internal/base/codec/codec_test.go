package codec

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestRoundTrip(t *testing.T) {
	set := []int{0, 1, 200, math.MaxInt32 - 1}
	r := NewReader("test", AppendSet(AppendBytes(AppendFixed(nil, 0x030201, 3), []byte("ab")), set))
	if r.Fixed(3) != 0x030201 || string(r.Bytes(2)) != "ab" || !slices.Equal(r.Set(4), set) || r.Finish() != nil {
		t.Fatalf("read back other values: %v", r.Err())
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for _, c := range []struct {
		data  string
		read  func(*Reader)
		cause string
	}{
		{"\x80\x00", func(r *Reader) { r.Uint() }, "shortest form"},
		{strings.Repeat("\xff", 11), func(r *Reader) { r.Uint() }, "shortest form"},
		{"\x80", func(r *Reader) { r.Uint() }, "truncated"},
		{"\x05", func(r *Reader) { r.Int(4) }, "limit of 4"},
		{"\xff\xff\xff\x07", func(r *Reader) { r.Set(1 << 30) }, "truncated"},
		{"\x02\xfe\xff\xff\xff\x07\x05", func(r *Reader) { r.Set(2) }, "limit"},
		{"\x02", func(r *Reader) { r.Version(1) }, "version 2"},
		{"ab", func(r *Reader) { r.Byte() }, "1 trailing"},
	} {
		r := NewReader("test", []byte(c.data))
		c.read(r)
		if err := r.Finish(); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q: got %v, want %q", c.data, err, c.cause)
		}
	}
}
