package capture

import "time"

// complaints keeps one lasting fault, such as a wrong password, from filling the log.
type complaints struct {
	last string
	at   time.Time
}

func (c *complaints) due(err error) bool {
	if err.Error() == c.last && time.Since(c.at) < time.Minute {
		return false
	}
	c.last, c.at = err.Error(), time.Now()
	return true
}
