package source

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// DecodeText undoes what editors do to a file: a byte-order mark, UTF-16, and other
// line ends. It does not guess at an encoding that the file does not declare.
func DecodeText(data []byte) (string, error) {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		order = binary.BigEndian
	}
	text := string(data)
	if order != nil {
		units := make([]uint16, len(data)/2)
		if _, err := binary.Decode(data, order, units); err != nil || len(data)%2 != 0 {
			return "", errors.New("1: the UTF-16 text is cut off")
		}
		text = string(utf16.Decode(units))
	}
	text = strings.TrimSuffix(strings.TrimPrefix(text, "\ufeff"), "\x1a")
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", fmt.Errorf("%d: this is not UTF-8 text; save the file as UTF-8", i+1)
		}
	}
	return text, nil
}

// lineOf returns the last line that sets a key or opens a table of that name.
func lineOf(text, key string) (line int) {
	sets := regexp.MustCompile(`^[\s\["']*` + regexp.QuoteMeta(key) + `["']?\s*[=.\]]`)
	for i, content := range strings.Split(text, "\n") {
		if sets.MatchString(content) {
			line = i + 1
		}
	}
	return line
}

var shortEscape = regexp.MustCompile(`\\[befnrt]`)

// escapedByMistake holds for a value such as "C:\temp". A folder's name may hold a tab, but that
// must be written as itself or by its number.
func escapedByMistake(text, key string, values []string) bool {
	line := strings.Split(text, "\n")[max(0, lineOf(text, key)-1)]
	return shortEscape.MatchString(strings.ReplaceAll(line, `\\`, "")) && strings.ContainsFunc(strings.Join(values, ""), unicode.IsControl)
}
