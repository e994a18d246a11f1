package bytesize

import "testing"

func TestSet(t *testing.T) {
	for text, want := range map[string]Size{"0": 0, "4096": 4096, "1MB": 1e6, "1.5 kib": 1536, "1GiB": 1 << 30, "7B": 7} {
		var got Size
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "MB", "-1", "1,5MB", "1TB", "1bb", "NaN", "1e30"} {
		if err := new(Size).Set(text); err == nil {
			t.Errorf("accepted %q", text)
		}
	}
}
