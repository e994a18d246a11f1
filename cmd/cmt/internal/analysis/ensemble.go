package analysis

import "math"

// BoundRatio stands in for α* in the bound on bad codes, as in the paper: at α* itself
// the bound says nothing.
const BoundRatio = 0.116

// Tables are the paper's two tables about the ensemble, from its appendix A.
type Tables struct {
	Critical []Critical `json:"critical_ratios"`
	BadCodes []BadCodes `json:"bad_codes"`
}

// Critical is α* for equations of D symbols.
type Critical struct {
	D     int     `json:"d"`
	Ratio float64 `json:"ratio"`
}

// BadCodes bounds the chance that a draw of N symbols is bad, and so the expected
// number of bad codes before a good one.
type BadCodes struct {
	N        int     `json:"n"`
	Chance   float64 `json:"chance"`
	Expected float64 `json:"expected"`
}

// PaperTables evaluates both tables at rate 1/4.
func PaperTables() (t Tables) {
	for d := 4; d <= 20; d += 4 {
		e := ensemble{0.75 * float64(d), float64(d)}
		t.Critical = append(t.Critical, Critical{d, bisect(0.01, 0.25, e.growth)})
	}
	for n := 256; n <= 4096; n *= 2 {
		chance := ensemble{6, equationSize}.badCodeBound(float64(n), BoundRatio)
		// A bound of 1 says nothing, and JSON has no infinity.
		t.BadCodes = append(t.BadCodes, BadCodes{n, chance, min(chance/(1-chance), math.MaxFloat64)})
	}
	return t
}

type ensemble struct{ c, d float64 }

// bisect returns where f turns from negative to positive.
func bisect(lo, hi float64, f func(float64) float64) float64 {
	for range 50 {
		if mid := (lo + hi) / 2; f(mid) < 0 {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

// growth is γ(θ): a code of n symbols has about exp(n·γ) stopping sets of θ·n symbols.
func (e ensemble) growth(theta float64) float64 {
	sockets := func(x float64) float64 { return math.Pow(1+x, e.d) - e.d*x }
	x := bisect(0, 10, func(x float64) float64 { return x*(math.Pow(1+x, e.d-1)-1)/sockets(x) - theta })
	return e.c/e.d*(math.Log(sockets(x))-theta*e.d*math.Log(x)) - (e.c-1)*entropy(theta)*math.Ln2
}

func logChoose(n, k float64) float64 {
	lgamma := func(x float64) float64 {
		value, _ := math.Lgamma(x + 1)
		return value
	}
	return lgamma(n) - lgamma(k) - lgamma(n-k)
}

// badCodeBound counts sets below δ·n one size at a time and the larger ones through
// growth, and takes the best δ. δ·n is whole, or else a size would fall between the two.
func (e ensemble) badCodeBound(n, ratio float64) float64 {
	best, worstGrowth := 1.0, e.growth(ratio)
	for size := math.Floor(ratio * n); size > 0; size-- {
		delta := size / n
		worstGrowth = max(worstGrowth, e.growth(delta))
		bound := n * (ratio - delta) * math.Exp(n*worstGrowth)
		equations := n * (e.c/e.d + delta*e.c/2 - delta*e.c/e.d)
		for i := 1.0; i < size && bound < best; i++ {
			bound += math.Exp(logChoose(n, i) + logChoose(equations, math.Floor(i*e.c/2)) + i*e.c*math.Log(2*e.d-3) - logChoose(n*e.c, i*e.c))
		}
		best = min(best, bound)
	}
	return best
}
