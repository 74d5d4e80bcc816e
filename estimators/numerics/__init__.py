"""Series, trees and statistics that several estimators share."""
