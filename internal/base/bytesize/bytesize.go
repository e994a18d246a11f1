// Package bytesize reads and prints sizes such as "1MB" and "4 MiB".
package bytesize

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

var units = map[string]float64{
	"": 1, "b": 1,
	"k": 1e3, "kb": 1e3, "kib": 1 << 10,
	"m": 1e6, "mb": 1e6, "mib": 1 << 20,
	"g": 1e9, "gb": 1e9, "gib": 1 << 30,
}

// A Size is a number of bytes. It can be a command-line flag.
type Size int

// Set parses text. MB is 10⁶ bytes and MiB is 2²⁰.
func (s *Size) Set(text string) error {
	trimmed := strings.ToLower(strings.TrimSpace(text))
	number := strings.TrimRight(trimmed, "bgikm")
	value, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	unit, known := units[trimmed[len(number):]]
	if value *= unit; err != nil || !known || !(value >= 0 && value < 1<<50) {
		return fmt.Errorf("%q is not a size; write it like 4096, 250kB or 1MiB", text)
	}
	*s = Size(math.Round(value))
	return nil
}

// Type names the flag's value in help text.
func (*Size) Type() string { return "size" }

func (s Size) String() string {
	switch {
	case s >= 1<<30 && s%(1<<30) == 0:
		return fmt.Sprintf("%d GiB", s>>30)
	case s >= 1<<20 && s%(1<<20) == 0:
		return fmt.Sprintf("%d MiB", s>>20)
	case s >= 999_950:
		return fmt.Sprintf("%.2f MB", float64(s)/1e6)
	case s >= 1e3:
		return fmt.Sprintf("%.1f kB", float64(s)/1e3)
	}
	return fmt.Sprintf("%d B", int(s))
}
