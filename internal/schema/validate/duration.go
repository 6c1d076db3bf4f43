package validate

import (
	"encoding/json"
	"strconv"
	"strings"
	"time"
)

// Nanoseconds is the format of an integer that stands for a [time.Duration].
// Such a value may also be sent in words, as "1h30m".
const Nanoseconds = "nanoseconds"

// ParseDuration returns the nanoseconds in text such as "30s", "1h 30m" or, in
// the form of ISO 8601, "PT1H30M".
func ParseDuration(text string) (json.Number, bool) {
	if clock, ok := strings.CutPrefix(text, "PT"); ok {
		text = strings.ToLower(clock)
	}
	var total time.Duration
	parts := strings.Fields(text)
	for _, part := range parts { // one by one, so that "1 5m" is not taken for "15m"
		d, err := time.ParseDuration(part)
		if err != nil || len(parts) > 1 && (d < 0 || total+d < total) {
			return "", false
		}
		total += d
	}
	return json.Number(strconv.FormatInt(int64(total), 10)), len(parts) > 0
}
