//go:build gate

package release

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

// A surface is the set of facts, each a sentence, that a user of one build could rely
// on. A later build may add facts, and must lose none.
type surface map[string]bool

func (s surface) add(format string, args ...any) { s[fmt.Sprintf(format, args...)] = true }

// forget takes back the facts that hold some text, where chance has brought them out.
func (s surface) forget(text string) {
	maps.DeleteFunc(s, func(fact string, _ bool) bool { return strings.Contains(fact, text) })
}

// These match the keys of an object that is a table of blocks or transactions, or of addresses.
var (
	hashKey    = regexp.MustCompile(`^[0-9a-f]{64}$`)
	addressKey = regexp.MustCompile(`^bcrt1\w+$`)
)

// addShape notes the type of a JSON value, and of everything in it.
func (s surface) addShape(path string, value json.RawMessage) {
	switch value[0] {
	case '{':
		s.add("%s is an object", path)
		for key, field := range decode[map[string]json.RawMessage](value) {
			s.addShape(path+"."+addressKey.ReplaceAllString(hashKey.ReplaceAllString(key, "HASH"), "ADDRESS"), field)
		}
	case '[':
		s.add("%s is an array", path)
		for _, element := range decode[[]json.RawMessage](value) {
			s.addShape(path+"[]", element)
		}
	case '"':
		s.add("%s is a string", path)
	case 't', 'f':
		s.add("%s is a boolean", path)
	case 'n':
		s.add("%s is null", path)
	default:
		s.add("%s is a number", path)
	}
}

func decode[T any](data json.RawMessage) (value T) {
	Check(json.Unmarshal(data, &value))
	return value
}

func (s surface) lostIn(later surface) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s)), func(fact string) bool { return later[fact] })
}

// requireKept fails for every fact of a release that is not true of the current build.
func requireKept(t *testing.T, released, now surface) {
	t.Helper()
	if len(released) == 0 {
		t.Fatal("nothing was learnt of the release")
	}
	if lost := released.lostIn(now); len(lost) > 0 {
		t.Errorf("true of the release, but no longer:\n%s", strings.Join(lost, "\n"))
	}
	t.Logf("compared %d facts", len(released))
}

func TestShapesShowLossesButNotAdditions(t *testing.T) {
	before, after := surface{}, surface{}
	before.addShape("r", json.RawMessage(`{"kept": true, "tx": [{"fee": 1, "size": 2}], "`+strings.Repeat("a", 64)+`": {}}`))
	after.addShape("r", json.RawMessage(`{"kept": false, "tx": [{"fee": "1"}], "`+strings.Repeat("b", 64)+`": {}, "added": null}`))
	if got, want := before.lostIn(after), []string{"r.tx[].fee is a number", "r.tx[].size is a number"}; !slices.Equal(got, want) {
		t.Errorf("lost %q, want %q", got, want)
	}
}
