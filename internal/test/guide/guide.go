// Package guide runs the shell blocks of the manual as they are written.
//
// A shell block is a fence marked sh, or an indented block with a line that starts with a known
// command. A comment before it, which readers do not see, can say more:
//
//	<!-- test: skip, REASON -->
//	<!-- test: long -->
//	<!-- test: long, the last line runs until it is interrupted -->
//
// A long block runs only with SPAR_LONG. A command must succeed, unless its line's comment has
// "exit N" and no "exit 0". After "# prints" comes text that its output must hold.
package guide

import (
	"fmt"
	"regexp"
	"strings"
)

// A Block is some lines of shell.
type Block struct {
	Line  int // of the first, in its page
	Lines []string
	Mark  string // what its comment says after "test:"
}

var (
	markLine    = regexp.MustCompile(`^<!-- test: (.*) -->$`)
	commandLine = regexp.MustCompile(`(?m)^(\w+=\S* )*(\w+=\$\(|(bin/)?(spard|sparctl|cmt) |(make|go|curl|python3|cp|sudo|systemctl) |scripts/)`)
)

// Blocks returns the shell blocks of a page of Markdown.
func Blocks(page string) (blocks []Block) {
	lines, mark := strings.Split(page, "\n"), ""
	indented := func(i int) bool { return i < len(lines) && strings.HasPrefix(lines[i], "    ") }
	for i := 0; i < len(lines); i++ {
		b, shell := Block{Line: i + 1, Mark: mark}, false
		if language, fenced := strings.CutPrefix(lines[i], "```"); fenced {
			for b.Line, i = b.Line+1, i+1; i < len(lines) && lines[i] != "```"; i++ {
				b.Lines = append(b.Lines, lines[i])
			}
			shell = language == "sh" || language == "bash" || language == "shell"
		} else if indented(i) && (i == 0 || lines[i-1] == "" || markLine.MatchString(lines[i-1])) {
			for ; indented(i) || i < len(lines) && lines[i] == "" && indented(i+1); i++ {
				b.Lines = append(b.Lines, strings.TrimPrefix(lines[i], "    "))
			}
			i, shell = i-1, commandLine.MatchString(strings.Join(b.Lines, "\n"))
		} else if lines[i] == "" {
			continue
		}
		if mark = ""; shell {
			blocks = append(blocks, b)
		} else if found := markLine.FindStringSubmatch(lines[min(i, len(lines)-1)]); found != nil {
			mark = found[1]
		}
	}
	return blocks
}

var (
	comment  = regexp.MustCompile(`^(.*?\S)\s+# (.*)$`)
	exitCode = regexp.MustCompile(`\bexit (\d+)`)
)

// script returns the block's lines, with the checks that their comments ask for.
func (b Block) script() string {
	var s strings.Builder
	fmt.Fprintf(&s, "_block=%d\n", b.Line)
	for i, line := range b.Lines {
		command, remark := line, ""
		if parts := comment.FindStringSubmatch(line); parts != nil {
			command, remark = parts[1], parts[2]
		}
		text, prints := strings.CutPrefix(remark, "prints ")
		switch code := exitCode.FindStringSubmatch(remark); {
		case i == len(b.Lines)-1 && strings.HasSuffix(b.Mark, "interrupted"):
			fmt.Fprintf(&s, ": >\"$_out\"; %s >\"$_out\" & _jobs+=($!)\nuntil [ -s \"$_out\" ]; do kill -0 $!; sleep 0.1; done\n", command)
		case strings.HasSuffix(command, " &"):
			fmt.Fprintf(&s, "%s _jobs+=($!)\n", command)
		case prints:
			fmt.Fprintf(&s, "{ %s\n} >\"$_out\"; cat \"$_out\"; grep -qF -- %s \"$_out\"\n", line, quote(text))
		case code != nil && !strings.Contains(remark, "exit 0"):
			fmt.Fprintf(&s, "_code=0; { %s\n} || _code=$?; [ $_code = %s ]\n", line, code[1])
		default:
			fmt.Fprintln(&s, line)
		}
	}
	return s.String()
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
