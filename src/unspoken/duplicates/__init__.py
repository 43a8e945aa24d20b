"""The one finder of trials that share samples: `candidates` proposes pairs, `comparison` decides, `groups` acts."""

from unspoken.duplicates.comparison import is_copy as is_copy
from unspoken.duplicates.comparison import likeness as likeness
from unspoken.duplicates.groups import AsRead as AsRead
from unspoken.duplicates.groups import Duplicates as Duplicates
from unspoken.duplicates.groups import find_duplicates as find_duplicates
from unspoken.duplicates.groups import group_shared_samples as group_shared_samples
