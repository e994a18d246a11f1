// Package source fills a set of flags from the environment and from TOML files, and
// remembers where each value came from. The flags are the schema: a key is a flag's name.
package source

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/pflag"
)

// Sources sets only flags that are not yet set, so the first source wins.
type Sources struct {
	flags   *pflag.FlagSet
	origins map[string]string
}

// New returns sources for flags, which may have been parsed from a command line.
func New(flags *pflag.FlagSet) *Sources { return &Sources{flags, map[string]string{}} }

// Origin names a flag as the user gave it, for an error message.
func (s *Sources) Origin(name string) string { return cmp.Or(s.origins[name], "--"+name) }

func (s *Sources) set(flag *pflag.Flag, origin string, values []string) error {
	if flag.Changed {
		return nil
	}
	s.origins[flag.Name], flag.Changed = origin, true
	if list, ok := flag.Value.(pflag.SliceValue); ok {
		return list.Replace(values)
	}
	if err := flag.Value.Set(values[0]); err != nil {
		return fmt.Errorf("%s: bad value %q: %s", origin, values[0], explain(flag, err))
	}
	return nil
}

// explain replaces the messages of Go's own parsers.
func explain(flag *pflag.Flag, err error) string {
	return cmp.Or(map[string]string{
		"bool": "expected true or false", "duration": `expected a time with its unit, such as "30s" or "10m"`,
		"int": "expected a whole number", "float64": "expected a number, such as 0.5",
	}[flag.Value.Type()], err.Error())
}

// Environment reads a variable for each flag: the prefix, and the name in capitals
// with underscores. A list has commas between its items.
func (s *Sources) Environment(prefix string) (err error) {
	s.flags.VisitAll(func(flag *pflag.Flag) {
		name := prefix + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		values := []string{os.Getenv(name)}
		if values[0] == "" || flag.Name == "help" {
			return
		}
		if _, list := flag.Value.(pflag.SliceValue); list {
			values = strings.Fields(strings.ReplaceAll(values[0], ",", " "))
		}
		err = cmp.Or(err, s.set(flag, name, values))
	})
	return err
}

// File reads a TOML file. It returns the keys whose values it took.
func (s *Sources) File(path string) (taken []string, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := DecodeText(data)
	if err != nil {
		return nil, fmt.Errorf("%s:%w", path, err)
	}
	var document map[string]any
	if err := toml.Unmarshal([]byte(text), &document); err != nil {
		return nil, syntaxError(path, text, err)
	}
	for _, key := range slices.SortedFunc(maps.Keys(document), func(a, b string) int { return lineOf(text, a) - lineOf(text, b) }) {
		origin, flag := fmt.Sprintf("%s:%d: %s", path, lineOf(text, key), key), s.flags.Lookup(key)
		if flag == nil || key == "help" || key == "config" {
			return nil, fmt.Errorf("%s: unknown key%s", origin, s.suggest(key))
		}
		values, err := convert(flag, document[key])
		if err == nil && escapedByMistake(text, key, values) {
			err = errors.New(`the value has a control character; put a path with backslashes in 'single quotes', or write one that is meant as \u0009`)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", origin, err)
		}
		if !flag.Changed {
			taken = append(taken, key)
		}
		if err := s.set(flag, origin, values); err != nil {
			return nil, err
		}
	}
	return taken, nil
}

func syntaxError(path, text string, err error) error {
	located, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", path, err)
	}
	line, column := located.Position()
	content, cause := strings.Split(text+"\n", "\n")[line-1], strings.TrimPrefix(err.Error(), "toml: ")
	// The parser would name the first byte of a curly quote or a hard space as if it were a letter.
	if r, size := utf8.DecodeRuneInString(content[min(max(column-1, 0), len(content)):]); size > 1 {
		cause = fmt.Sprintf("%U %q can only stand inside straight quotes", r, r)
	}
	return fmt.Errorf("%s:%d: not valid TOML (%s) in: %.80q", path, line, cause, strings.TrimSpace(content))
}

func (s *Sources) suggest(key string) (hint string) {
	letters := strings.NewReplacer("-", "", "_", "", " ", "")
	s.flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Name != key && strings.EqualFold(letters.Replace(flag.Name), letters.Replace(key)) {
			hint = fmt.Sprintf("; did you mean %s?", flag.Name)
		}
	})
	return hint
}

// convert turns a TOML value into the text that a flag parses.
func convert(flag *pflag.Flag, value any) ([]string, error) {
	_, wantsList := flag.Value.(pflag.SliceValue)
	items, isList := value.([]any)
	if isList && !wantsList {
		return nil, errors.New("expected one value, not a list")
	} else if !isList {
		items = []any{value}
	}
	var texts []string
	for _, item := range items {
		switch item := item.(type) {
		case string:
			texts = append(texts, item)
		case time.Time:
			texts = append(texts, item.Format(time.RFC3339Nano))
		case map[string]any:
			return nil, errors.New("expected a value, not a table")
		default:
			// 1e3 or 007 would come out as other text than was written.
			if strings.HasPrefix(flag.Value.Type(), "string") {
				return nil, errors.New("expected text in quotes")
			}
			texts = append(texts, fmt.Sprint(item))
		}
	}
	return texts, nil
}
